"""How a receiving surface trains: a frame's UEs send pilots at once, and the estimator finds each one's channel."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

from controller.calibration.factors import Calibration
from controller.estimation.pilot_design import design_pilots
from controller.hardware import ReceivingHardware
from controller.per_link import PerLink
from controller.processor.deadline import Deadline
from controller.reflection.interface import Link, Reflection
from controller.training.interface import Csi, Estimated, PilotPhase, ProbePhase, TrainerSettings, TrainingRequest
from controller.training.length import TrainingLength, ladder
from controller.training.receiving.chains import Chains, Prepared, as_calibrated
from controller.training.receiving.model_error import ModelErrorLearner
from controller.training.receiving.power_control import amplitudes
from controller.training.receiving.probing import Prober, Probes
from controller.training.receiving.subarray import pays_to_probe_all
from controller.training.receiving.tracking import Track, follow
from protocol.actions import Correction, Frame
from protocol.fields import SUBARRAY
from protocol.messages import Report
from protocol.timing import Stopwatch

_PREPARED_PLANS = 32
"""Enough for the lengths of training, tracked and full, of three sets of antennas; or the usual ones of any group."""
_MOSTLY_UNKNOWN = 0.5
"""An error from which the channel has far more paths than the training can find."""
_SAMPLES_PER_RIVAL = 144
_MOST_RIVALS = 3
"""In a joint frame, each other user's stream reaches a user through the estimate's error. With so many samples for each
of them, the default channel keeps nine tenths of its sum rate at 10 dB. Further users seldom get streams."""
_WEAK_SNR = 10**0.8
_WEAK_SAMPLES_PER_RIVAL = 192
"""Below that SNR of the probes, a better estimate also lets more users in, and more pilots pay for their air time."""
_FEWEST_CHAINS = 4
"""With fewer, those samples would take too much of a frame."""
_STILL_CYCLES = 0.02
"""Of the Doppler spread during such a training. With more, motion leaks more than the estimate's noise does."""


@dataclass
class _Learnt:
    """About one link."""

    length: TrainingLength
    model_error: ModelErrorLearner
    probes_all: bool
    """Whether the direct link is worth a probe from each antenna of a large array."""
    track: Track | None = None


class ReceivingTrainer:
    def __init__(self, hardware: ReceivingHardware, settings: TrainerSettings, calibration: Calibration | None) -> None:
        self._hardware = hardware
        self._settings = settings
        self._calibration = calibration
        self._surface = as_calibrated(hardware.surface, calibration)
        self._prepared = lru_cache(_PREPARED_PLANS)(self._prepare)
        self.restart()

    def restart(self) -> None:
        self._chains = Chains(self._hardware, self._settings, self._calibration)
        self._prober = Prober(self._chains, self._settings)
        self._links: PerLink[_Learnt] = PerLink()
        self._joint_lengths: PerLink[TrainingLength] = PerLink()

    def prepare(self, antennas: tuple[int, ...], every_length: bool) -> None:
        lengths = self._lengths(antennas)
        for slots in lengths if every_length else lengths[:1]:
            self._prepared(antennas, slots)
            if self._settings.tracking.enabled:
                self._prepared(antennas, self._tracked_length(slots))

    def _prepare(self, antennas: tuple[int, ...], slots: int) -> Prepared:
        settings = self._settings
        estimator = settings.estimator
        design = design_pilots(self._surface, settings.training.kind, slots, antennas, settings.seed, estimator.name)
        prepared = Prepared(design, estimator)
        _ = prepared.estimator
        return prepared

    def _lengths(self, antennas: tuple[int, ...]) -> tuple[int, ...]:
        """A user's own estimator is built once, and so keeps one length."""
        settings = self._settings
        if settings.training.slots != "auto":
            return (settings.training.slots,)
        varies = settings.adaptation.enabled and settings.estimator.is_built_in
        # Subcarriers add their energy, so a wideband training never needs as many slots.
        longest = settings.adaptation.max_training_slots // max(math.prod(self._surface.band) // 4, 1)
        lengths = ladder(settings.shortest_training(antennas), longest if varies else 0)
        precise = (self._precise_length(antennas, is_weak) for is_weak in (False, True))
        return tuple(sorted({*lengths, *(slots for slots in precise if lengths[0] < slots < lengths[-1])}))

    def _precise_length(self, antennas: tuple[int, ...], is_weak: bool) -> int:
        """What keeps the users of a joint frame apart; 0 for a pair."""
        samples = (_WEAK_SAMPLES_PER_RIVAL if is_weak else _SAMPLES_PER_RIVAL) * min(len(antennas) - 2, _MOST_RIVALS)
        return math.ceil(samples / max(self._surface.chains * math.prod(self._surface.band), _FEWEST_CHAINS))

    def _tracked_length(self, full: int) -> int:
        return math.ceil(full / 2) if self._settings.tracking.slots == "auto" else self._settings.tracking.slots

    def corrections(self, frame: Frame) -> tuple[Correction, ...]:
        return self._prober.synchronization(frame).corrections

    def begin(self, request: TrainingRequest) -> ProbePhase:
        antennas = request.frame.antennas
        learnt = self._links.recall((request.frame.ues, antennas), partial(self._new_link, request))
        track = None if request.channel_has_changed else learnt.track
        learnt.track = None  # a frame that fails has lost it
        shortest = self._prepared(antennas, learnt.length.lengths[0])
        listen = partial(self._listen, learnt, track)
        return self._prober.begin(request, shortest.design, learnt.length.slots, listen, wants_all=learnt.probes_all)

    def _new_link(self, request: TrainingRequest) -> _Learnt:
        length = TrainingLength(self._lengths(request.frame.antennas))
        if request.frame.is_joint:  # users meet in so many groups that each would learn too slowly
            length = self._joint_lengths.recall(request.frame.antennas, lambda: length)
        # A fixed format has the usual probes, and a training that serves many frames can afford them.
        probes_all = request.will_reuse or not self._settings.adaptation.enabled
        return _Learnt(length, ModelErrorLearner(self._calibration), probes_all)

    def _listen(self, learnt: _Learnt, track: Track | None, probes: Probes) -> PilotPhase:
        frame = probes.request.frame
        timer = probes.request.timer
        with timer.task("listen"):
            doppler = probes.request.statistics.doppler or 0
            slots = learnt.length.choose(probes.snr * frame.subcarriers, doppler)
            precise = self._precise_length(frame.antennas, is_weak=probes.snr < _WEAK_SNR)
            if precise in learnt.length.lengths and precise * doppler < _STILL_CYCLES:
                slots = max(slots, precise)
            prepared = self._prepared(frame.antennas, self._tracked_length(slots) if track else slots)
        observation = prepared.observation
        observation.model_error = learnt.model_error.expected
        observation.usual_spread = learnt.model_error.usual_spread
        self._chains.listen(prepared, probes.pilot_slot)

        def accumulate() -> None:
            begun_ns = timer.read_ns()
            self._chains.read(prepared)
            if observation.filled < len(observation.samples):  # the last ones are part of the turnaround
                timer.spent_ns["listen"] += timer.read_ns() - begun_ns

        estimate = partial(self._estimate, learnt, track, probes, prepared)
        return PilotPhase(self._prober.order(probes, prepared.design), estimate, accumulate)

    def _estimate(
        self,
        learnt: _Learnt,
        track: Track | None,
        probes: Probes,
        prepared: Prepared,
        watch: Stopwatch,
        deadline: Deadline,
    ) -> Estimated:
        request = probes.request
        observation = prepared.observation
        watch.start()
        observation.deadline = deadline
        as_heard = prepared.estimator.estimate(observation, track.estimate if track else None).checked(observation.plan)
        sent = amplitudes(probes.backoff_db, self._settings.radio.tx_amplitudes)
        estimate = as_heard.divided_by(sent, observation.plan.user_antennas)
        pilots = self._prober.heard(probes, observation, estimate)
        link = self._chains.estimated_link(request.frame, estimate, probes.direct)
        csi = Csi(link, error=max(estimate.nmse or (0,)), start=track.states if track else None, pilots=pilots)
        watch.stop("estimate")

        def learn(report: Report, reflection: Reflection, other_slots: int) -> None:
            with request.timer.task("learn"):
                self._prober.learn(probes, report, pilots.is_unfit)
                self._learn(learnt, request, csi, other_slots)
                self._choose_probes(learnt, request.frame, link, reflection, other_slots)
                learnt.track = follow(track, estimate, reflection.states, report.evm, self._settings.tracking)
            if self._chains.drift and as_heard.paths:
                with request.timer.task("drift"):
                    self._chains.follow_drift(observation, as_heard.paths, request.frame.slot)

        return Estimated(csi, learn)

    def _learn(self, learnt: _Learnt, request: TrainingRequest, csi: Csi, other_slots: int) -> None:
        assert csi.pilots and csi.pilots.estimate
        estimate = csi.pilots.estimate
        if self._settings.adaptation.enabled and estimate.nmse and csi.start is None:
            statistics = request.statistics
            slots = len(request.frame.pilot_slots)
            error = sum(estimate.nmse) / len(estimate.nmse)
            # Strong pilots that no paths explain are no bad luck, and a link that reuses trains seldom.
            is_certain = request.will_reuse and csi.pilots.is_unfit and error > _MOSTLY_UNKNOWN
            learnt.length.learn(slots, error, statistics.sinr, other_slots, statistics.doppler or 0, is_certain)
        if estimate.model_error is not None:
            learnt.model_error.learn(estimate.model_error)

    def _choose_probes(
        self, learnt: _Learnt, frame: Frame, link: Link, reflection: Reflection, other_slots: int
    ) -> None:
        if self._settings.adaptation.enabled and max(frame.antennas) > SUBARRAY:
            reflected = link.end_to_end(self._surface.reflection.responses(reflection.states)) - link.direct
            learnt.probes_all = pays_to_probe_all(frame, link.direct, reflected, link.snr, other_slots)
