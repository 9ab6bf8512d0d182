// Keeps a phone's screen on. A locked screen may stop the page, and with it every tone.

let wanted = false;
let lock = null;
let video = null;

// Browsers offer the wake lock only over TLS and on localhost. On a plain address in the home
// network, what is left is that most of them keep the screen on while a video plays in sight.
function blankVideo() {
  const canvas = Object.assign(document.createElement("canvas"), { width: 2, height: 2 });
  const node = Object.assign(document.createElement("video"), { muted: true, playsInline: true });
  node.className = "awake";
  node.setAttribute("aria-hidden", true);
  const pen = canvas.getContext("2d");
  node.srcObject = canvas.captureStream();
  const paint = () => pen.fillRect(0, 0, 2, 2);
  paint();
  const timer = setInterval(paint, 1000);
  document.body.append(node);
  node.play().catch(() => {});
  return () => (clearInterval(timer), node.remove());
}

// Resolves to true if the browser has promised to keep the screen on.
export async function keepAwake(on) {
  wanted = on;
  if (on && (!lock || lock.released)) {
    const granted = await navigator.wakeLock?.request("screen").catch(() => null);
    if (lock && !lock.released) granted?.release();
    else lock = granted ?? null;
  }
  if (wanted && !lock) video ??= blankVideo();
  if (!wanted) {
    lock?.release();
    video?.();
    lock = video = null;
  }
  return Boolean(lock);
}

// The browser gives the lock up whenever the page goes out of sight.
document.addEventListener("visibilitychange", () => {
  if (wanted && !document.hidden) keepAwake(true);
});
