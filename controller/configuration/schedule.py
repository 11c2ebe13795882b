"""When a link that reuses its configuration trains again: the pilots' air time weighed against what old states lose.

If states lose a share k of their rate in each slot, and a training costs c slots, then training every T slots loses
c / T + k · T / 2, which is least at T = √(2c / k). What each new set of states gains over the last one measures k.
Beside that schedule, an alarm answers what it cannot foresee, such as a blockage.
"""

import math

_FIRST_INTERVAL = 16
"""In training costs, while nothing is known of the motion. Pilots then take 6% of the air time."""
_LONGEST_INTERVAL = 1000
"""In training costs: 0.1% of the air time goes to noticing a channel that has become better."""
_GROWTH = 2
"""From one interval to the next at most, as a short one says little about the loss over a long one."""
_MEMORY = 0.7
"""The weight that earlier renewals keep. One alone is as noisy as the fading; many would follow new motion late."""
_SLACK = 0.03
"""The share by which a frame's rate may fall short without counting: about what noise moves it by."""
_SPEED_UP = 2
"""A Doppler spread this many times that at the last training voids what was learnt about the motion."""
_EVM_JUMP = 10 ** (3 / 20)
"""From one frame to the next. A blockage costs more than these 3 dB, and fading at walking speed seldom as much."""


class TrainingSchedule:
    """Times are slots on the air, which also pass while other pairs are served. Rates have any one unit."""

    def __init__(self) -> None:
        self.alarmed = False
        """Whether the configuration has lost so much that the pair should train now."""
        self._trained_slot = 0
        self._cost = 1
        self._interval: float | None = None
        self._doppler: float | None = None
        self.age = 0
        """Between the last two trainings."""
        self._gains = 0.0
        self._ages = 0.0
        """Fading sums over the renewals, whose ratio is k."""
        self._answers_alarm = False
        self._rate: float | None = None
        self._comparable = True
        """Whether `_rate` was reached under the configuration that a new one replaces."""
        self._evm = math.inf
        self._level = 0.0
        self._frames = 0
        """`_level` is the mean rate of this many frames, under the configuration in force."""
        self._lost_slots = 0.0

    def is_due(self, slot: int) -> bool:
        return self.alarmed or self._interval is None or slot - self._trained_slot >= self._interval

    def should_wait(self, slot: int, processing_slots: int, frame_slots: int) -> bool:
        """Whether to leave the air idle for a new configuration. Otherwise it has to wait for a frame to end."""
        if self.alarmed and self._rate is not None and self._level:
            lost_share = 1 - self._rate / self._level
        else:
            lost_share = self._decay * (slot - self._trained_slot)
        under_old_states = frame_slots * math.ceil(processing_slots / frame_slots)
        return min(lost_share, 1) * under_old_states >= processing_slots

    def trained(self, slot: int, cost_slots: int, doppler: float | None) -> None:
        """After a completed frame that began at `slot`, and spent `cost_slots` on training."""
        self.age = 0 if self._interval is None else slot - self._trained_slot
        self._trained_slot = slot
        self._cost = cost_slots
        self._doppler = doppler
        self._answers_alarm = self.alarmed
        if self.alarmed or self._interval is None:
            self._distrust()
        self.alarmed = False

    def forget_level(self) -> None:
        """The states have changed for others' sake, so what follows is no loss or gain through age."""
        self._comparable = False
        self._evm = math.inf
        self._frames = 0
        self._lost_slots = 0.0

    def hear(self, rate: float, slots: int, *, evm: float, doppler: float | None, is_fresh: bool) -> None:
        """After a completed data phase: what each of its `slots` delivered, and whether its configuration was new."""
        if is_fresh:
            self._hear_new_states(rate)
        self._rate = rate
        self._comparable = True
        if not self._answers_alarm:
            # A link with room to spare loses that before any rate, which is worth only a cheap training.
            self.alarmed = self.alarmed or (evm > _EVM_JUMP * self._evm and self._cost < slots)
            self._watch(rate, slots)
        self._evm = evm
        if self._doppler is None:
            self._doppler = doppler
        elif doppler and doppler > _SPEED_UP * self._doppler:
            self._doppler = doppler
            self._distrust()

    def _hear_new_states(self, rate: float) -> None:
        if self._rate is not None:
            if self._comparable:
                gain = (rate - self._rate) / max(rate, self._rate, 1e-9)
                self._gains = _MEMORY * self._gains + gain
                self._ages = _MEMORY * self._ages + self.age
            best = math.sqrt(2 * self._cost / self._decay) if self._decay else math.inf
            assert self._interval is not None
            self._interval = min(best, _GROWTH * self._interval, _LONGEST_INTERVAL * self._cost)
        # The old level stays as one frame's worth, in case a blockage has come between the pilots and now.
        self._frames = 0 if self._answers_alarm else min(self._frames, 1)
        self._lost_slots = 0.0
        self._answers_alarm = False

    def _watch(self, rate: float, slots: int) -> None:
        """Page's cumulative sum of the shortfall. It lets a fade pass that costs less than a training would."""
        if self._frames and self._level:
            shortfall = 1 - rate / self._level - _SLACK
            self._lost_slots = max(self._lost_slots + shortfall * slots, 0)
            self.alarmed = self.alarmed or self._lost_slots > self._cost
        if not self.alarmed:
            self._frames += 1
            self._level += (rate - self._level) / self._frames

    def _distrust(self) -> None:
        self._interval = min(self._interval or math.inf, _FIRST_INTERVAL * self._cost)

    @property
    def _decay(self) -> float:
        """k."""
        return max(self._gains, 0) / self._ages if self._ages else 0.0
