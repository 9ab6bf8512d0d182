// The sounds of a sitting: a soft tone that follows the level, and a bell.

// One octave, from level 0 to level 100. A phone's speaker gives little below it.
const LOWEST_HZ = 262;
const GLIDE_S = 0.12;
// The tone fades by itself this long after it was last told a level, even if the page has frozen.
const HOLD_S = 0.8;
const BELL = [[660, 0.35], [1320, 0.12], [1815, 0.05]];
const BELL_S = 4;

export class Tone {
  #audio = null;
  #oscillator = null;
  #volume = null;

  get audible() {
    return this.#audio?.state === "running";
  }

  // A browser allows sound only in answer to a tap, so call this from one.
  allow() {
    // Without this, an iPhone whose ringer is off stays silent.
    if (navigator.audioSession) navigator.audioSession.type = "playback";
    if (!this.#audio) {
      this.#audio = new AudioContext();
      this.#oscillator = new OscillatorNode(this.#audio, { frequency: LOWEST_HZ });
      this.#volume = new GainNode(this.#audio, { gain: 0 });
      this.#oscillator.connect(this.#volume).connect(this.#audio.destination);
      this.#oscillator.start();
    }
    this.#audio.resume();
  }

  // Silences everything, and lets the phone's audio rest.
  suspend() {
    this.#audio?.suspend();
  }

  // `level` is 0 to 100, or null for silence.
  follow(level) {
    if (!this.audible) return;
    const [nowS, gain] = [this.#audio.currentTime, this.#volume.gain];
    gain.cancelScheduledValues(nowS);
    gain.setTargetAtTime(level === null ? 0 : 0.08 + 0.001 * level, nowS, GLIDE_S);
    if (level === null) return;
    gain.setTargetAtTime(0, nowS + HOLD_S, GLIDE_S);
    this.#oscillator.frequency.setTargetAtTime(LOWEST_HZ * 2 ** (level / 100), nowS, GLIDE_S);
  }

  // Resolves when the bell has died away.
  async ring() {
    if (!this.audible) return;
    const nowS = this.#audio.currentTime;
    for (const [frequency, loudness] of BELL) {
      const partial = new OscillatorNode(this.#audio, { frequency });
      const volume = new GainNode(this.#audio, { gain: 0 });
      volume.gain.setValueAtTime(0, nowS);
      volume.gain.linearRampToValueAtTime(loudness, nowS + 0.02);
      volume.gain.exponentialRampToValueAtTime(0.001, nowS + BELL_S);
      partial.connect(volume).connect(this.#audio.destination);
      partial.start(nowS);
      partial.stop(nowS + BELL_S);
    }
    await new Promise((resolve) => setTimeout(resolve, 1000 * BELL_S));
  }
}
