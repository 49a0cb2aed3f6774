"""The live view's own process: it takes the loop's messages, and passes orders back."""

import threading
import time
from contextlib import suppress

from drivers.process import LARGEST, Parent
from flight.records import are_flying
from missions.results.view.feed import FRAME_TIME, Picture
from missions.results.view.layout import ViewLayout

SILENCE = 1.0  # s without a frame, after which the picture is called old


def serve(parent: Parent) -> None:
    # Imported here, so that a broken installation is reported like any other failure.
    from missions.results.view.controls import Controls
    from missions.results.view.panel import Panel, headline
    from missions.results.view.scene import SceneGraph
    from missions.results.view.server import Server

    layout = ViewLayout.model_validate_json(parent.config["layout"])
    controls = Controls(parent.tell)
    server = Server(controls)
    scene, panel = SceneGraph(server, layout), Panel(server, layout)
    picture = scene.blank()
    threading.Thread(target=_receive, args=(parent, picture), daemon=True).start()
    parent.tell(url=server.url)

    shown, shown_at, ended = None, time.monotonic(), False
    while not ended:
        ended = parent.gone.wait(FRAME_TIME)
        if ended:
            time.sleep(FRAME_TIME)  # for the last frame to arrive
        if picture.t != shown:
            shown, shown_at = picture.t, time.monotonic()
            scene.show(picture)
        panel.show(picture, at_once=ended)
        silence = time.monotonic() - shown_at
        if ended and not are_flying(picture.vehicles["phase"]).any():
            controls.say("The flight is over.", "calm", last=True)
        elif ended:
            controls.say("The flight's program ended with vehicles in the air.", "alarm", last=True)
        elif shown is not None and silence > SILENCE:
            controls.say(f"Nothing from the flight for {silence:.0f} s. This is old.", "alarm")
        else:
            controls.say(*headline(layout, picture))
    server.flush()
    time.sleep(0.3)  # for the last words to leave
    server.stop()


def _receive(parent: Parent, picture: Picture) -> None:
    while True:
        with suppress(OSError):
            picture.take(parent.socket.recv(LARGEST))


def main() -> None:
    parent = Parent()
    try:
        serve(parent)
    except Exception as error:
        parent.tell(failure=f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main()
