"""Shows one run of pictures, sends a marker for each, and prints the agent's answers.

    python examples/show_pictures.py --broker HOST --id ID --run 1 [--pictures FOLDER]

Without --pictures it shows many blue squares and a few orange discs, for you to count. FOLDER has a
folder of PNG files for each label. docs/trials.md goes through the whole experiment.

Flashing pictures can provoke seizures. Nothing is shown until you press Enter, and Escape stops it.
"""

import argparse
import csv
import json
import os
import random
import threading
import time
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client

SHAPES = ["square"] * 5 + ["disc"]
SHOWN_S = 0.2
# The pause varies, so that the wearer cannot tell when the next picture will come.
PAUSE_S = (0.3, 0.5)
WARNING = (
    "Pictures will flash almost twice a second, which can provoke seizures.\n"
    "Do not go on if you have epilepsy or are sensitive to flashing light.\n\n"
    "Keep still, and look at the middle. Enter starts, and Escape stops."
)


class Screen:
    """A grey window that fills the screen."""

    def __init__(self, pictures):
        import tkinter

        self.window = tkinter.Tk()
        self.window.geometry("{}x{}".format(*self.window.maxsize()))
        self.window.attributes("-fullscreen", True)
        self.canvas = tkinter.Canvas(self.window, background="grey50", highlightthickness=0)
        self.canvas.pack(fill="both", expand=True)
        # Loading a picture takes time, so all are loaded before the first marker.
        self.images = {
            label: [tkinter.PhotoImage(file=path) for path in paths]
            for label, paths in pictures.items()
        }
        self.started = self.stopped = False
        self.window.bind("<Return>", lambda _: setattr(self, "started", True))
        self.window.bind("<Escape>", lambda _: setattr(self, "stopped", True))
        self.window.protocol("WM_DELETE_WINDOW", lambda: setattr(self, "stopped", True))
        self.window.focus_force()

    def ask(self, text):
        """Show `text` until the wearer starts or stops."""
        while not (self.started or self.stopped):
            self.show(None, text)
            time.sleep(0.05)

    def show(self, label, text="+"):
        """Draw a picture of this label, or else the text."""
        x, y = self.canvas.winfo_width() // 2, self.canvas.winfo_height() // 2
        box = x - y // 2, y - y // 2, x + y // 2, y + y // 2
        self.canvas.delete("all")
        if label in self.images:
            self.canvas.create_image(x, y, image=random.choice(self.images[label]))
        elif label == "square":
            self.canvas.create_rectangle(box, fill="steelblue", width=0)
        elif label == "disc":
            self.canvas.create_oval(box, fill="orange", width=0)
        else:
            self.canvas.create_text(x, y, text=text, font=("", 20), justify="center", width=2 * x)
        self.window.update()


def connect(options):
    """A client that has subscribed to the answers, and prints each one."""
    client, ready = Client(CallbackAPIVersion.VERSION2), threading.Event()
    topics = [(f"{options.prefix}/{options.id}/{name}", 1) for name in ("trial", "models/+/trial")]
    client.username_pw_set(options.username, os.environ.get("MQTT_PASSWORD"))
    client.on_connect = lambda *_: client.subscribe(topics)
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda _client, _data, message: print_answer(json.loads(message.payload))
    try:
        client.connect(options.broker, options.port)
    except OSError as error:
        raise SystemExit(f"Cannot reach the broker: {error}. Check --broker and --port.") from None
    client.loop_start()
    if not ready.wait(10):
        raise SystemExit("The broker did not let us in. Check --username and $MQTT_PASSWORD.")
    return client


def print_answer(trial):
    answer = trial["label"] or f"nothing ({trial.get('problem') or trial['reason']})"
    print(f"{trial['marker']}: answered {answer}", flush=True)


def add_labels(path, markers, run):
    """Add this run's rows. They expect the agent's recording beside the file, as `recording`."""
    with path.open("a", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        if not file.tell():
            table.writerow(["file", "subject", "label", "start_marker", "day"])
        table.writerows(["recording", "me", label, text, run] for label, text in markers.items())


def parse(arguments):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--broker", required=True, help="the broker's host name")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--username", help="its password is read from $MQTT_PASSWORD")
    parser.add_argument("--prefix", default="muse")
    parser.add_argument("--id", required=True, help="the headband's id")
    parser.add_argument("--run", help="a new name for this run, which adds it to --labels")
    parser.add_argument("--labels", type=Path, default=Path("labels.csv"))
    parser.add_argument("--pictures", type=Path)
    parser.add_argument("--trials", type=int, default=200)
    return parser.parse_args(arguments)


def main(arguments=None, make_screen=Screen):
    options, pictures = parse(arguments), {}
    if options.pictures:
        for path in sorted(options.pictures.glob("*/*.[pP][nN][gG]")):
            pictures.setdefault(path.parent.name, []).append(path)
        if len(pictures) < 2:
            raise SystemExit(f"{options.pictures} needs two folders of PNG files, or more.")
    kinds = list(pictures) or SHAPES
    order = (kinds * options.trials)[: options.trials]
    random.shuffle(order)
    # A marker names its run too, so that training can tell the runs of one recording apart.
    markers = {label: f"{label} run {options.run}" if options.run else label for label in kinds}

    client, screen = connect(options), make_screen(pictures)
    screen.ask(WARNING)
    if options.run and not screen.stopped:
        add_labels(options.labels, markers, f"run {options.run}")
    for label in order:
        screen.show(None)
        time.sleep(random.uniform(*PAUSE_S))
        screen.show(None)  # This also takes in a press of Escape during the pause.
        if screen.stopped:
            break
        screen.show(label)
        # The marker carries the time of the picture, so a slow network does not move it.
        marker = {"marker": markers[label], "time": time.time()}
        client.publish(f"{options.prefix}/{options.id}/marker", json.dumps(marker), qos=1)
        time.sleep(SHOWN_S)
    screen.show(None)
    time.sleep(1.5)  # The last answer comes when its epoch has ended.
    client.disconnect()
    client.loop_stop()


if __name__ == "__main__":
    main()
