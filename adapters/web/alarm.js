// Sound and vibration. The scripts keep to ES2017, for old phones.
"use strict";

const alarm = (() => {
  // Pitch in hertz at each moment of a two-second loop: a rising wail, or three separate notes.
  const TONES = {
    real: (time) => 650 + 700 * (time % 0.5) * 2,
    drill: (time) => (time % 0.4 < 0.3 && [784, 659, 523][Math.floor(time / 0.4)]) || 0,
  };
  const Audio = window.AudioContext || window.webkitAudioContext;
  const audio = Audio && new Audio();
  let ringing = null;
  let source = null;

  // A looping buffer needs no timer, and timers are slowed in a hidden tab.
  function play(tone, loop) {
    if (source) source.stop();
    source = null;
    if (!audio || !tone) return;
    const rate = 22050;
    const buffer = audio.createBuffer(1, 2 * rate, rate);
    const samples = buffer.getChannelData(0);
    for (let i = 0, phase = 0; i < samples.length; i++) {
      const pitch = TONES[tone](i / rate);
      phase += (2 * Math.PI * pitch) / rate;
      // Clipping adds the overtones that carry from a small speaker.
      samples[i] = pitch && Math.tanh(3 * Math.sin(phase));
    }
    source = audio.createBufferSource();
    source.buffer = buffer;
    source.loop = loop;
    source.connect(audio.destination);
    source.start();
  }

  function vibrate() {
    if (navigator.vibrate) navigator.vibrate({ real: 700, drill: 150 }[ringing] || 0);
  }
  setInterval(() => ringing && vibrate(), 1000);

  return {
    blocked: () => !audio || audio.state !== "running",
    enable: () => audio && audio.resume().catch(() => {}),
    onChange: (listener) => audio && audio.addEventListener("statechange", listener),
    // Never the real tone, and never in place of a warning.
    test: () => ringing || play("drill", false),
    ring(tone) {
      if (tone === ringing) return;
      ringing = tone;
      play(tone, true);
      vibrate();
    },
  };
})();
