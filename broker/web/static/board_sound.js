// The board's chime. A browser plays nothing until someone has touched the page, so the button says so.

const KEY = "tocsin-board-muted";

export function soundSwitch(button) {
  const audio = new AudioContext();
  const isOn = () => audio.state === "running" && !localStorage.getItem(KEY);
  const label = () => (button.textContent = isOn() ? "Sound is on" : "Sound is OFF: turn it on");

  function chime(pitches = [880, 660, 880]) {
    if (!isOn()) return;
    pitches.forEach((frequency, n) => {
      const at = audio.currentTime + n * 0.22;
      const [tone, volume] = [new OscillatorNode(audio, { frequency }), new GainNode(audio)];
      volume.gain.setValueAtTime(0.4, at).exponentialRampToValueAtTime(0.001, at + 0.5);
      tone.connect(volume).connect(audio.destination);
      tone.start(at);
      tone.stop(at + 0.5);
    });
  }

  button.addEventListener("click", async (event) => {
    event.stopPropagation();
    if (isOn()) localStorage.setItem(KEY, "yes");
    else localStorage.removeItem(KEY);
    await audio.resume();
    label();
    chime();
  });
  document.addEventListener("click", () => audio.resume());
  audio.addEventListener("statechange", label);
  label();
  button.hidden = false;
  return chime;
}
