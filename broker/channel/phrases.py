"""The fixed phrases that the hub adds to an alert's own text, in each language."""

from collections.abc import Iterable, Mapping
from functools import cache

from broker.files import read_toml
from broker.languages import best_language, language_of, primary
from broker.shipped import shipped

FALLBACK = "en"


@cache
def shipped_phrases() -> Mapping[str, Mapping[str, str]]:
    return read_toml(shipped("config/phrases.toml"))


class Phrasebook:
    """The shipped phrases under a hub's own. What a language lacks is given in English."""

    def __init__(self, overrides: Mapping[str, Mapping[str, str]] | None = None) -> None:
        own = overrides or {}
        self._phrases = {
            language: {
                key: phrase
                for tag in (FALLBACK, language_of(language), primary(language), language)
                for source in (shipped_phrases(), own)
                for key, phrase in source.get(tag, {}).items()
            }
            for language in (*shipped_phrases(), *own)
        }

    def language_for(self, wanted: Iterable[str]) -> str:
        return best_language(self._phrases, wanted) or FALLBACK

    def __getitem__(self, language: str) -> Mapping[str, str]:
        return self._phrases[language]

    def own(self, language: str, key: str) -> str | None:
        """Returns a phrase in a language, or None where English would stand in for it."""
        phrase = self[self.language_for([language])][key]
        return phrase if primary(language) == FALLBACK or phrase != self[FALLBACK][key] else None

    def words(self, key: str) -> list[str]:
        """A comma-separated phrase, such as the words for yes, from every language together."""
        return [word.strip() for phrases in self._phrases.values() for word in phrases[key].split(",")]
