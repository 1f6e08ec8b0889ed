"""Finding a dispatch that survives outages. One joins the problem only once it is found broken.

The states after those outages are blocks with links, as the periods of a day are. All the others
are only checked, on workers. An outage that cannot be survived is set aside, with the reason.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from acopf_lib.base.arrays import Floats
from acopf_lib.base.display import listed
from acopf_lib.dispatch.search import Dispatch, Tries
from acopf_lib.dispatch.starts import Polar
from acopf_lib.dispatch.survival import Survival, calm_state, survival
from acopf_lib.grid.horizon import Horizon
from acopf_lib.grid.security import Outage
from acopf_lib.grid.voltage_limits import without_assumed_limits
from acopf_lib.proof.feasibility import TOLERANCE
from acopf_lib.runtime.job import item_deadline
from acopf_lib.runtime.parallel import WorkerPool
from acopf_lib.solve.blocks.islands import Islands
from acopf_lib.solve.options import SEMIDEFINITE, Options, silent
from acopf_lib.solve.run import Finding
from acopf_lib.solve.stop import Stop
from acopf_lib.solve.strategy import solve_problem

T = TypeVar("T")


class Secured(NamedTuple):
    """A dispatch with a block for the intact state and for each of `held`, and what it survives."""

    dispatch: Dispatch
    held: list[Outage]
    survived: set[Outage]


@dataclass
class Outages:
    """The work on a problem's outages. `findings` has those that are set aside."""

    horizon: Horizon
    options: Options
    findings: dict[Outage, Finding] = field(default_factory=dict)
    _alone: dict[Outage, Dispatch] = field(default_factory=dict)
    _answers: dict[Outage, Floats] = field(default_factory=dict)  # outputs that survive each

    def __enter__(self) -> Self:
        assert self.horizon.security is not None
        self.security, self.names, options = (
            self.horizon.security,
            self.horizon.security.names,
            self.options,
        )
        for outage in filter(lambda outage: outage.splits(self.horizon.case), self.names):
            self.findings[outage] = Finding("islanding", "it splits the grid")
        places: dict[str, Any] = {"workers": options.workers, "scheduler": options.scheduler}
        self.pool = WorkerPool(_each, self.horizon, deadline=options.deadline, **places)
        return self

    def __exit__(self, *error: object) -> None:
        self.pool.close()

    @property
    def open(self) -> list[Outage]:
        """Those that are not set aside."""
        return [outage for outage in self.names if outage not in self.findings]

    def dispatches(self, intact: Dispatch) -> Iterator[Secured]:
        """Each dispatch in turn, until one survives all that is not set aside.

        Each is yielded before it is checked, and its `survived` then grows. The outages that were
        broken before are likely to be so again, so the many others wait until none of those is.
        """
        now, case = Secured(intact, [], set()), self.horizon.case
        suspects: set[Outage] = set()
        while True:
            yield now
            point = now.dispatch.as_start(case)[:1]
            for group in set(suspects), self.names:
                due = [o for o in self.open if o in group and o not in now.survived]
                broken = {}
                for outage, state in self.checked(point, due):
                    if state.reason:
                        broken[outage] = state
                    else:
                        now.survived.add(outage)
                suspects.update(broken)
                if more := self._with_more(now, broken):
                    break
            if not more:
                break
            now = more
        failed = [outage for outage, why in self.findings.items() if why.status == "not secured"]
        now.survived.update(o for o, state in self.checked(point, failed) if not state.reason)

    def checked(
        self, point: Polar, outages: list[Outage], tolerance: float = TOLERANCE
    ) -> Iterator[tuple[Outage, Survival]]:
        """The state after each outage. One that an earlier dispatch found may serve again."""
        case, due = self.horizon.case, []
        for outage in outages:
            if (known := self._answers.get(outage)) is not None and self._reaches(
                point, outage, known
            ):
                yield outage, Survival(0.0, "", known)
            else:
                due.append(outage)
        calm = calm_state(self.horizon, point) if due else point
        task = partial(survival, point=point, calm=calm, tolerance=tolerance)
        for outage, state in self._on_workers(task, due, 0.02 + 3e-5 * len(case.buses), "checking"):
            if not state.reason and self.security.redispatch is not None:
                self._answers[outage] = state.controls
            yield outage, state

    def _reaches(self, point: Polar, outage: Outage, controls: Floats) -> bool:
        at, moved = self.horizon.case.controls, abs(controls - point.controls[0])
        allowed = self.security.allowed_mw(self.horizon.case, outage)
        return bool((moved[at.pg] <= allowed).all() and not moved[at.dc_p].any())

    def _with_more(self, now: Secured, states: dict[Outage, Survival]) -> Secured | None:
        """A dispatch that survives the worst of these too. Those that fail are set aside."""
        broken = sorted(states, key=lambda outage: -states[outage].violation)
        most, options = self.options.thresholds.outages_at_once, self.options
        start = now.dispatch.as_start(self.horizon.case)[:1]
        task = partial(
            _alone,
            start=start,
            options=dataclasses.replace(options, report=silent),
        )
        while broken and options.seconds_left:
            tried, broken = broken[:most], broken[most:]
            due = [outage for outage in tried if outage not in self._alone]
            seconds = 0.3 + 3e-3 * len(self.horizon.case.buses)
            for outage, found in self._on_workers(task, due, seconds, "securing"):
                if isinstance(found, Finding):
                    why = f"{found.reason}; with the last that was tried, {states[outage].reason}"
                    self.findings[outage] = found._replace(reason=why)
                else:
                    self._alone[outage] = found
            able = sorted(
                filter(self._alone.__contains__, tried), key=lambda o: self._alone[o].cost
            )
            if (more := self._joined(now, able)) is not now:
                return more
        return None

    def _joined(self, now: Secured, more: list[Outage]) -> Secured:
        """All of these if that can be done, and else those of each half that can."""
        if not (more and self.options.seconds_left):
            return now
        case, held = self.horizon.case, now.held + more
        self.options.report(f"dispatching with {len(held)} outages")
        starts = [now.dispatch.as_start(case), *(self._alone[o].as_start(case)[1:] for o in more)]
        found = self._alone[more[0]] if len(held) == 1 else None
        found = found or dispatched(self.horizon.states(held), Polar.joined(starts), self.options)
        if found:
            return Secured(found, held, set(held))
        if len(more) > 1:
            return self._joined(self._joined(now, more[: len(more) // 2]), more[len(more) // 2 :])
        if self.options.seconds_left:
            others = listed([self.names[outage] for outage in binding(now) or now.held])
            self.findings[more[0]] = Finding(
                "not secured", f"no dispatch was found with {others} too"
            )
        return now

    def _on_workers(
        self, task: Callable[..., T], outages: list[Outage], seconds: float, doing: str
    ) -> Iterator[tuple[Outage, T]]:
        size = int(np.clip(1 / seconds, 1, 1 + len(outages) // 4))
        batches, count = [outages[k : k + size] for k in range(0, len(outages), size)], 0
        for done in self.pool.each([(task, batch) for batch in batches], seconds * size):
            yield from zip(batches[done.index], done.result(), strict=False)
            count += len(batches[done.index])
            self.options.report(
                f"{doing} outages: {count} of {len(outages)}; {len(self.findings)} are set aside"
            )


def _each(item: tuple[Callable[..., T], Sequence[Outage]], horizon: Horizon) -> list[T]:
    """What a worker does. A solve that the deadline cut short shows nothing, and is left out."""
    task, found = item[0], []
    for outage in item[1]:
        result = task(horizon, outage)
        if time.monotonic() >= item_deadline():
            break
        found.append(result)
    return found


def _alone(horizon: Horizon, outage: Outage, start: Polar, options: Options) -> Dispatch | Finding:
    """A dispatch that survives this one outage, or a proof that there is none, or neither."""
    states = horizon.states([outage])
    options = dataclasses.replace(options, deadline=item_deadline())
    stronger = (
        options.relaxation if options.relaxation in SEMIDEFINITE and options.gap is None else None
    )
    small = states.loads.mw.size <= options.thresholds.brief_cliques
    for relaxation in filter(None, ["strong", stronger or "clique" * small]):
        own = Options(
            relaxation=relaxation, deadline=options.deadline, thresholds=options.thresholds
        )
        run = solve_problem(without_assumed_limits(states) or states, own)
        if run.stopped is Stop.INTERRUPTED:
            raise KeyboardInterrupt
        if run.value == np.inf:
            return Finding("unsurvivable", "no dispatch survives it")
        if relaxation == "strong" and (
            found := dispatched(states, start + start.replace(price=0 * start.price), options)
        ):
            return found
    return Finding("not secured", "no dispatch was found, even for it alone")


def dispatched(states: Horizon, start: Polar, options: Options) -> Dispatch | None:
    """A local optimum of the states together, from a start with a row for each."""
    islands, solver = Islands(states), "ipopt" if options.dispatch_solver == "ipopt" else "interior"
    tries = Tries(islands.whole, solver, options.deadline, silent, thresholds=options.thresholds)
    return islands.split_dispatch(tries.first(islands.merged_point(start)))


def binding(secured: Secured) -> list[Outage]:
    """A state has no cost of its own, so it has prices only if it holds the dispatch back."""
    size = abs(secured.dispatch.price).max(axis=1)
    usual = max(abs(secured.dispatch.price.sum(axis=0)).mean(), 1e-3)
    return [o for o, own in zip(secured.held, size[1:], strict=True) if not own <= 1e-3 * usual]
