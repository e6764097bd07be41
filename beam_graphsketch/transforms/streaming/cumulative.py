"""Adds up the blocks of everything so far, and reports them after each period of event time.

A period is a fixed window, and is identified by its end in microseconds. Everything here runs in
the global window, so that Beam drops nothing as late: a lost deletion would be wrong for ever.
The protocol:

1. Each fragment goes straight to its block, where it waits uncommitted.
2. The coordinator assigns each bundle to a period: the one of its timestamps or, if that one is
   already closed, the first that is still open.
3. The coordinator sends every block a numbered `Commit` that lists these assignments. It does so
   whenever enough manifests have arrived, and when the watermark closes a period. In the second
   case the commit also asks for a report.
4. A block applies the commits in the order of their numbers. A committed fragment is kept under its
   period, and is merged with others of that period from time to time.
5. For a report, the block waits until it has all fragments up to that period. It merges them into
   its total, which stays in state, and sends the total to the decoder.

Fragments and commits may reach a block in any order.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any, NamedTuple, Self

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import TimerSpec, on_timer
from apache_beam.transforms.window import (
    GlobalWindow,
    GlobalWindows,
    IntervalWindow,
    TimestampedValue,
)
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp
from apache_beam.utils.windowed_value import PaneInfo, PaneInfoTiming

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.engine.message_routing import (
    KEYED_MESSAGE,
    MessageStream,
    to_messages,
)
from beam_graphsketch.transforms.engine.metrics import METRICS_NAMESPACE
from beam_graphsketch.transforms.engine.pane_token import PaneToken, PaneTokenCoder
from beam_graphsketch.transforms.engine.windowing import windowing_for_timer_output
from beam_graphsketch.transforms.streaming.manifests import (
    KEYED_RECORD,
    BundleFragment,
    BundleManifest,
    separate,
)
from beam_graphsketch.transforms.streaming.state import (
    BagState,
    RecordBag,
    Stored,
    Timer,
    ValueState,
    bag_param,
    encode_fragments,
    merge_fragments,
    rewrite,
    value_param,
)

# Within a period, a commit is sent after this many manifests or updates. Blocks can merge only what
# is committed, so larger values mean more state, and smaller ones more messages to every block.
_MANIFESTS_PER_COMMIT = 2**10
_UPDATES_PER_COMMIT = 2**22
# A period counts as live if it ends within this many periods before or after the wall clock. The
# first allows for a job that lags, and bounds the timers that fire when a stream ends. The second
# stops them as soon as the watermark runs ahead of the wall clock.
_LIVE_PERIODS_BEHIND = 1000
_LIVE_PERIODS_AHEAD = 2

# The kinds of `_PeriodMessage`. The values are part of the stored format.
_FROM_BUNDLE = 0
_COMMIT = 1

_ONLY_PANE = PaneInfo(True, True, PaneInfoTiming.ON_TIME, 0, 0)


class _PeriodMessage(NamedTuple):
    """What the coordinator and the blocks receive. It is stored flat, as one tuple."""

    kind: int
    period: Any
    """The period of a bundle's timestamps, or the one that a commit reports, or else None."""
    body: Sequence[Any]
    """A stored `BundleFragment`, `BundleManifest` or `Commit`."""

    def stored(self) -> Stored:
        return self.kind, self.period, *self.body

    @classmethod
    def from_stored(cls, stored: Stored) -> Self:
        kind, period, *body = stored
        return cls(kind, period, body)


class Assignment(NamedTuple):
    """Tells a block that this many fragments of a bundle belong to a period."""

    bundle_id: int
    period: int
    fragments: int


class ReportRequest(NamedTuple):
    """Asks a block for its total up to the end of a period."""

    period: int
    token: bytes
    """The encoded `PaneToken`, which is the same for all blocks."""


class Commit(NamedTuple):
    """The coordinator's decisions for one block since the previous commit."""

    number: int
    """Counts from 0 without gaps, so that a block can tell when a commit is missing."""
    assignments: list[Assignment]
    report: ReportRequest | None

    def stored(self) -> Stored:
        report = tuple(self.report) if self.report else None
        return self.number, [tuple(assignment) for assignment in self.assignments], report

    @classmethod
    def from_stored(cls, stored: Sequence[Any]) -> Self:
        number, assignments, report = stored
        return cls(
            number,
            [Assignment(*assignment) for assignment in assignments],
            ReportRequest(*report) if report else None,
        )


def by_period(
    bundles: beam.PCollection[Any], template: Accumulator, blocks: int, idle_periods: int
) -> MessageStream:
    """Turns the fragments and manifests of bundles into the blocks of each report.

    `bundles` is in fixed windows, which are the periods.
    """
    tagged = (
        bundles
        | "Tag with period" >> beam.Map(_tag_with_period).with_output_types(KEYED_RECORD)
        | "Unwindow" >> beam.WindowInto(GlobalWindows())
    )
    fragments, manifests = separate(tagged)
    coordinator = _PeriodCoordinatorFn(bundles.windowing, blocks, idle_periods, bundles.is_bounded)
    commits = manifests | "Coordinate" >> beam.ParDo(coordinator).with_output_types(KEYED_RECORD)
    adding = beam.ParDo(_CumulativeBlockFn(template, blocks)).with_output_types(KEYED_MESSAGE)
    messages = (fragments, commits) | beam.Flatten() | "Accumulate" >> adding
    return MessageStream(messages, windowing_for_timer_output(bundles))


def _tag_with_period(keyed: Any, window: Any = beam.DoFn.WindowParam) -> Any:
    key, record = keyed
    if window.start <= MIN_TIMESTAMP + 1 or window.end >= GlobalWindow().max_timestamp():
        raise InputError(
            "the updates have no timestamps; to take them from a time column, use AtEventTime"
        )
    return key, _PeriodMessage(_FROM_BUNDLE, window.end.micros, record).stored()


def _last_timestamp(period: int) -> Timestamp:
    return Timestamp(micros=period - 1000)  # Runners keep time in milliseconds.


class _AssignedManifest(NamedTuple):
    """A manifest that the coordinator has assigned to a period, but has not committed yet."""

    bundle_id: int
    period: int
    fragments_by_block: dict[int, int]


@dataclass
class _CoordinatorState:
    next_commit: int = 0
    last_closed: int | None = None
    """The last period that was reported, or was skipped while reports were paused."""
    last_busy: int = 0
    """The last closed period that had updates."""
    open_busy: list[int] = field(default_factory=list)
    """The periods that have updates and are not closed, in order."""
    uncommitted_manifests: int = 0
    updates_since_commit: int = 0
    late_updates: int = 0
    """The updates since the last report that arrived after their own period was closed."""


class _PeriodCoordinatorFn(beam.DoFn):
    """Assigns bundles to periods, closes the periods and yields the commits. It has one key."""

    _STATE = value_param("diary")  # _CoordinatorState
    _MANIFESTS = bag_param("receipts")  # _AssignedManifest
    _PERIOD_END = TimerSpec("due", TimeDomain.WATERMARK)
    _TIMER = beam.DoFn.TimerParam(_PERIOD_END)

    def __init__(
        self, windowing: beam.Windowing, blocks: int, idle_periods: int, is_bounded: bool
    ) -> None:
        self._period_micros = windowing.windowfn.size.micros
        self._token_coder = PaneTokenCoder(windowing)
        self._blocks = blocks
        self._idle_periods = idle_periods
        self._is_bounded = is_bounded
        self._late_updates = Metrics.counter(METRICS_NAMESPACE, "late_updates")

    def process(
        self,
        keyed: Any,
        stored_state: ValueState = _STATE,
        manifests_state: BagState = _MANIFESTS,
        timer: Timer = _TIMER,
    ) -> Any:
        _, stored = keyed
        message = _PeriodMessage.from_stored(stored)
        manifest = BundleManifest(*message.body)
        state = _CoordinatorState(*(stored_state.read() or ()))
        manifests = RecordBag(manifests_state, _AssignedManifest)

        period = message.period
        if state.last_closed is not None and period <= state.last_closed:
            period = state.last_closed + self._period_micros
            state.late_updates += manifest.updates
            self._late_updates.inc(manifest.updates)
        if period not in state.open_busy:
            state.open_busy = sorted([period, *state.open_busy])
        manifests.add(_AssignedManifest(manifest.bundle_id, period, manifest.fragments_by_block))
        state.uncommitted_manifests += 1
        state.updates_since_commit += manifest.updates
        if (
            state.uncommitted_manifests >= _MANIFESTS_PER_COMMIT
            or state.updates_since_commit >= _UPDATES_PER_COMMIT
        ):
            yield from self._commit(state, manifests, reported_period=None)
        self._save(state, stored_state, timer)

    @on_timer(_PERIOD_END)
    def close_period(
        self,
        now: Any = beam.DoFn.TimestampParam,
        stored_state: ValueState = _STATE,
        manifests_state: BagState = _MANIFESTS,
        timer: Timer = _TIMER,
    ) -> Any:
        """Closes the next period and, unless reports are paused, asks for its report."""
        state = _CoordinatorState(*stored_state.read())
        period = self._next_to_close(state)
        if period is not None and _last_timestamp(period) <= now:
            state.last_closed = period
            if state.open_busy and state.open_busy[0] == period:
                state.last_busy = period
                state.open_busy = state.open_busy[1:]
            if self._is_within_idle_limit(state, period):
                manifests = RecordBag(manifests_state, _AssignedManifest)
                yield from self._commit(state, manifests, reported_period=period)
                state.late_updates = 0
        self._save(state, stored_state, timer)

    def _next_to_close(self, state: _CoordinatorState) -> int | None:
        """Returns the period to set the timer for, or None to wait for the next manifest.

        A timer cannot tell that a stream has ended, so it must not set itself again for ever.
        Reports therefore pause after `idle_periods` periods without updates. During a pause the
        timer still follows a live watermark, so that a late update is recognised as late.
        """
        if state.last_closed is not None and (state.open_busy or not self._is_bounded):
            period = state.last_closed + self._period_micros
            periods_ago = (time.time() * 1e6 - period) / self._period_micros
            is_live = -_LIVE_PERIODS_AHEAD < periods_ago < _LIVE_PERIODS_BEHIND
            if self._is_within_idle_limit(state, period) or (is_live and not self._is_bounded):
                return period
        return state.open_busy[0] if state.open_busy else None

    def _is_within_idle_limit(self, state: _CoordinatorState, period: int) -> bool:
        return period - state.last_busy <= self._idle_periods * self._period_micros

    def _commit(
        self,
        state: _CoordinatorState,
        manifests: RecordBag[_AssignedManifest],
        reported_period: int | None,
    ) -> Iterator[tuple[int, Stored]]:
        """Yields the next `Commit` for each block, and removes the manifests that it covers."""
        assignments_by_block: list[list[Assignment]] = [[] for _ in range(self._blocks)]
        deferred = []
        for manifest in manifests:
            # A report must not wait for fragments that it does not need.
            if reported_period is not None and manifest.period > reported_period:
                deferred.append(manifest)
                continue
            for block, count in manifest.fragments_by_block.items():
                assignment = Assignment(manifest.bundle_id, manifest.period, count)
                assignments_by_block[block].append(assignment)
        manifests.rewrite(deferred)

        report = None
        if reported_period is not None:
            report = self._report_request(reported_period, state.late_updates)
        for block, assignments in enumerate(assignments_by_block):
            commit = Commit(state.next_commit, assignments, report)
            yield block, _PeriodMessage(_COMMIT, reported_period, commit.stored()).stored()
        state.next_commit += 1
        state.uncommitted_manifests = len(deferred)
        state.updates_since_commit = 0

    def _report_request(self, period: int, late_updates: int) -> ReportRequest:
        start = Timestamp(micros=period - self._period_micros)
        token = PaneToken(
            pane_id=0,  # A period has one report, so its window identifies it.
            window=IntervalWindow(start, Timestamp(micros=period)),
            timestamp=_last_timestamp(period),
            pane_info=_ONLY_PANE,
            summary={"late_updates": late_updates},
        )
        return ReportRequest(period, self._token_coder.encode(token))

    def _save(self, state: _CoordinatorState, stored_state: ValueState, timer: Timer) -> None:
        stored_state.write(astuple(state))
        period = self._next_to_close(state)
        if period is not None:
            timer.set(_last_timestamp(period))


class _CommittedFragment(NamedTuple):
    period: int
    data: bytes


@dataclass
class _BlockProgress:
    next_commit: int = 0
    missing: list[Assignment] = field(default_factory=list)
    """The assignments that have been read, but whose fragments have not all arrived."""
    committed_bytes: int = 0
    compacted_bytes: int = 0
    """What `committed_bytes` was when the fragments of each period were last merged."""

    def stored(self) -> Stored:
        missing = [tuple(assignment) for assignment in self.missing]
        return self.next_commit, missing, self.committed_bytes, self.compacted_bytes

    @classmethod
    def from_stored(cls, stored: Stored | None) -> Self:
        if stored is None:
            return cls()
        next_commit, missing, committed_bytes, compacted_bytes = stored
        assignments = [Assignment(*assignment) for assignment in missing]
        return cls(next_commit, assignments, committed_bytes, compacted_bytes)


class _CumulativeBlockFn(beam.DoFn):
    """Keeps one block of everything so far, and emits it for each report."""

    _COMMITS = bag_param("orders")  # Commit, until it is applied
    _UNCOMMITTED = bag_param("loose")  # BundleFragment
    _COMMITTED = bag_param("filed")  # _CommittedFragment, until its period is reported
    _TOTAL = bag_param("total")  # the encoded fragments of the sum of all reported periods
    _PROGRESS = value_param("position")  # _BlockProgress
    _PERIOD_END = TimerSpec("due", TimeDomain.WATERMARK)
    _TIMER = beam.DoFn.TimerParam(_PERIOD_END)

    def __init__(self, template: Accumulator, blocks: int) -> None:
        self._template = template
        self._blocks = blocks

    def process(
        self,
        keyed: Any,
        commits: BagState = _COMMITS,
        uncommitted: BagState = _UNCOMMITTED,
        committed: BagState = _COMMITTED,
        total: BagState = _TOTAL,
        progress: ValueState = _PROGRESS,
        timer: Timer = _TIMER,
    ) -> Any:
        block, stored = keyed
        message = _PeriodMessage.from_stored(stored)
        if message.kind == _FROM_BUNDLE:
            uncommitted.add(message.body)
        else:
            commits.add(message.body)
        if message.period is None:
            yield from self.catch_up(block, commits, uncommitted, committed, total, progress)
        else:
            # By waiting for the watermark, a replay of many periods reads its state only once.
            timer.set(_last_timestamp(message.period), dynamic_timer_tag=str(message.period))

    @on_timer(_PERIOD_END)
    def catch_up(
        self,
        block: Any = beam.DoFn.KeyParam,
        commits: BagState = _COMMITS,
        uncommitted: BagState = _UNCOMMITTED,
        committed: BagState = _COMMITTED,
        total: BagState = _TOTAL,
        progress: ValueState = _PROGRESS,
    ) -> Any:
        """Applies the commits that are ready, and sends their reports to the decoder."""
        state = _BlockState(
            self._template,
            commits,
            RecordBag(uncommitted, BundleFragment),
            RecordBag(committed, _CommittedFragment),
            total,
            progress,
        )
        for report, accumulator in state.apply_commits():
            for keyed_message in to_messages(report.token, block, self._blocks, accumulator):
                yield TimestampedValue(keyed_message, _last_timestamp(report.period))


@dataclass
class _BlockState:
    """A block's state. A fragment is first uncommitted, then committed, and then in the total."""

    template: Accumulator
    commits: BagState
    uncommitted: RecordBag[BundleFragment]
    committed: RecordBag[_CommittedFragment]
    total: BagState
    progress: ValueState

    def apply_commits(self) -> Iterator[tuple[ReportRequest, Accumulator]]:
        """Applies the commits that are ready, in order. Yields each report with its total."""
        progress = _BlockProgress.from_stored(self.progress.read())
        waiting = {Commit.from_stored(stored).number: stored for stored in self.commits.read()}
        if progress.next_commit not in waiting:
            return
        to_store, reports = self._take_commits(waiting, progress)

        progress.committed_bytes += _size_of(to_store)
        # Compacting only after the size has doubled keeps that work in proportion to the input.
        must_compact = progress.committed_bytes > 2 * progress.compacted_bytes
        if reports or must_compact:
            by_period = defaultdict(list)
            for fragment in (*self.committed, *to_store):
                by_period[fragment.period].append(fragment.data)
            self.committed.clear()
            yield from self._report(reports, by_period)
            to_store = []
            for period, encoded in by_period.items():
                if must_compact and len(encoded) > 1:
                    encoded = encode_fragments(merge_fragments(self.template, encoded))
                to_store += [_CommittedFragment(period, data) for data in encoded]
            progress.committed_bytes = _size_of(to_store)
            if must_compact or progress.committed_bytes < progress.compacted_bytes:
                progress.compacted_bytes = progress.committed_bytes
        for fragment in to_store:
            self.committed.add(fragment)
        self.progress.write(progress.stored())

    def _take_commits(
        self, waiting: dict[int, Sequence[Any]], progress: _BlockProgress
    ) -> tuple[list[_CommittedFragment], list[ReportRequest]]:
        """Removes the commits that are ready from state, with their fragments. Updates `progress`.

        `waiting` holds the stored commits by number. Returns the fragments, and the reports due.
        """
        by_bundle = defaultdict(list)
        for fragment in self.uncommitted:
            by_bundle[fragment.bundle_id].append(fragment.data)
        taken = []
        reports = []
        while progress.next_commit in waiting:
            commit = Commit.from_stored(waiting[progress.next_commit])
            assignments = [*progress.missing, *commit.assignments]
            arrived, progress.missing = _take_arrived(assignments, by_bundle)
            taken += arrived
            if commit.report:
                # A report waits for the fragments up to its period, but not for later ones.
                if any(one.period <= commit.report.period for one in progress.missing):
                    waiting[commit.number] = commit._replace(assignments=[]).stored()
                    break
                reports.append(commit.report)
            del waiting[commit.number]
            progress.next_commit += 1
        rewrite(self.commits, waiting.values())
        self.uncommitted.rewrite(
            BundleFragment(bundle_id, data)
            for bundle_id, encoded in by_bundle.items()
            for data in encoded
        )
        return taken, reports

    def _report(
        self, reports: list[ReportRequest], by_period: dict[int, list[bytes]]
    ) -> Iterator[tuple[ReportRequest, Accumulator]]:
        """Moves the fragments of each reported period out of `by_period` and into the total."""
        if not reports:
            return
        total = merge_fragments(self.template, self.total.read())
        has_changed = any(report.period in by_period for report in reports)
        for report in reports:
            total.merge(merge_fragments(self.template, by_period.pop(report.period, ())))
            yield report, total.copy()
        if has_changed:
            rewrite(self.total, encode_fragments(total))


def _take_arrived(
    assignments: list[Assignment], by_bundle: dict[int, list[bytes]]
) -> tuple[list[_CommittedFragment], list[Assignment]]:
    """Removes from `by_bundle` the fragments of each assignment that has all of them.

    Returns those fragments, and the other assignments.
    """
    arrived = []
    missing = []
    for assignment in assignments:
        if len(by_bundle.get(assignment.bundle_id, ())) == assignment.fragments:
            for data in by_bundle.pop(assignment.bundle_id):
                arrived.append(_CommittedFragment(assignment.period, data))
        else:
            missing.append(assignment)
    return arrived, missing


def _size_of(fragments: list[_CommittedFragment]) -> int:
    return sum(len(fragment.data) for fragment in fragments)
