"""How problems reach the user: an error for input that cannot be used, and warnings said once."""

import logging
from collections.abc import Callable, Hashable

REPEAT_S = 600.0  # a warning about a live stream is repeated this often while its cause lasts
_MAX_LIVE_CAUSES = 20  # in REPEAT_S; garbage on a socket can give a new cause each time
_MAX_CAUSES = 256  # without a clock, the oldest cause is forgotten beyond this many


class InputError(ValueError):
    """A setting, file or message that cannot be used.

    The message is one line that names the place and the cause. Commands print it and exit 2.
    """


class WarnOnce:
    """Logs each cause once, however often it occurs.

    Args:
        log: The logger of the module that warns.
        clock: Gives seconds, as `time.monotonic` does. Pass it for a stream that runs for months:
            a cause that lasts is then logged again every ten minutes, and a flood is capped.
    """

    def __init__(self, log: logging.Logger, clock: Callable[[], float] | None = None) -> None:
        self._log = log
        self._clock = clock
        self._logged_at_s: dict[Hashable, float] = {}

    def __call__(self, text: str, cause: Hashable = None, level: int = logging.WARNING) -> None:
        """Logs `text` unless its cause was logged before. By default the text is the cause."""
        cause = cause or text
        now_s = 0.0
        if self._clock:
            now_s = self._clock()
            self._logged_at_s = {
                each: at_s for each, at_s in self._logged_at_s.items() if now_s - at_s < REPEAT_S
            }
            if len(self._logged_at_s) >= _MAX_LIVE_CAUSES:
                return
        if cause in self._logged_at_s:
            return
        if len(self._logged_at_s) >= _MAX_CAUSES:
            del self._logged_at_s[next(iter(self._logged_at_s))]
        self._logged_at_s[cause] = now_s
        self._log.log(level, "%s", text)

    def has_warned(self, cause: Hashable) -> bool:
        """Lets a caller skip a slow test whose warning has been given."""
        return cause in self._logged_at_s

    def forget(self) -> None:
        """The trouble is over, so the next occurrence of any cause is logged."""
        self._logged_at_s.clear()
