"""Replicas that grow side by side, in a bounded number of ever longer batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from kmcgen.analysis.sampling.shelf import Shelf
from kmcgen.analysis.sampling.starts import Fresh, favoured_species
from kmcgen.analysis.sampling.tasks import Job, PlainSampler, Resume, Sampler, Start, Task, section
from kmcgen.analysis.settings import Budget, Settings
from kmcgen.common.arrays import Arrays
from kmcgen.errors import KmcgenError
from kmcgen.model.lattice import coverages
from kmcgen.model.surfaces import HOW_TO_START
from kmcgen.runtime.conditions import Conditions

FIRST_BATCHES = 12  # of each replica; 4 replicas then keep 36 after the burn-in, for errors good to 12%
BATCHES_TO_JUDGE = 4  # of each replica; with fewer, there is no burn-in to drop
_MOST_BATCHES = 16  # then neighbours merge, which bounds the memory and the cost of the jackknife
LOST_AT_A_STOP = 1 / 4  # of the work before it, and so a fifth of all
_SHORTEST_PART = 2**23  # steps of the cheapest kernel, which take about half a second
_BATCHES_PER_ROUND = 4  # so a run overshoots what it needs by a half at most


class FrozenError(KmcgenError):
    """A replica reached a state in which nothing can happen."""

    def __init__(self, conditions: Conditions, state: Arrays) -> None:
        model, self.surface = conditions.model, state["occupants"]
        fractions = coverages(model, state["occupants"])
        self.coverage = dict(zip(model.coverage_names, fractions.tolist(), strict=True))
        surface = ", ".join(f"{name} {share:.3g}" for name, share in self.coverage.items() if share)
        self.state = f"nothing can happen after {float(Fraction(str(state['clock']))):.4g} s ({surface})"
        if not Fraction(str(state["clock"])):
            self.state = f"nothing can happen on the starting surface ({surface}); {HOW_TO_START}"
            super().__init__(self.state)
            return
        super().__init__(
            f"{self.state}, so the steady-state TOF is zero and has no sensitivity; "
            "change the conditions, or use a larger lattice"
        )

    def __reduce__(self) -> tuple[object, ...]:
        # A process pool that cannot unpickle an error waits for ever.
        return KmcgenError, self.args


class Batches(Mapping[str, np.ndarray]):
    """Sums by name, shaped (replica, batch, ...). They are stacked on demand, to spare memory."""

    def __init__(self, by_replica: Sequence[Sequence[Arrays]], batch_steps: int) -> None:
        self._by_replica = by_replica
        self.batch_steps = batch_steps
        self.steps = batch_steps * sum(map(len, by_replica))

    def __getitem__(self, name: str) -> np.ndarray:
        """A sum that a batch lacks is zero there."""
        zero = 0 * next(batch[name] for replica in self._by_replica for batch in replica if name in batch)
        return np.array([[batch.get(name, zero) for batch in replica] for replica in self._by_replica])

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_replica[0][0])

    def __len__(self) -> int:
        return len(self._by_replica[0][0])

    def of_replicas(self, numbers: Sequence[int]) -> "Batches":
        return Batches([self._by_replica[number] for number in numbers], self.batch_steps)

    def pick(self, *names: str) -> Arrays:
        return {name: self[name] for name in names}


def power_of_two_below(number: float) -> int:
    return 1 << (max(1, int(number)).bit_length() - 1)


def first_batch_steps(wanted: float, allowed_steps: int, replicas: int) -> int:
    """The power of two nearest above `wanted`, or less if the first round must fit the budget."""
    affordable = power_of_two_below(allowed_steps / (replicas * FIRST_BATCHES))
    return min(power_of_two_below(2 * wanted - 1), affordable)


def steps_of_a_part(conditions: Conditions, spent: int, replicas: int) -> float:
    """For each replica of a long run, which is cut into parts so that a stop loses little."""
    return max(LOST_AT_A_STOP * spent / replicas, _SHORTEST_PART / conditions.books.step_cost)


def run_round(tasks: list[Task], budget: Budget) -> Job[list[Arrays]]:
    outcomes = yield tasks
    budget.spent += sum(int(outcome["steps"]) for outcome in outcomes)
    return outcomes


class Ensemble:
    def __init__(
        self,
        stage: str,
        conditions: Conditions,
        starts: Sequence[Start],
        sampler: Sampler,
        batch_steps: int,
        variants: Sequence[Conditions] = (),
    ) -> None:
        """With `variants`, each replica runs at conditions of its own."""
        self._variants = variants or [conditions] * len(starts)
        self.stage = stage
        self.conditions = conditions
        self.starts = list(starts)
        self.sampler = sampler
        self.batch_steps = batch_steps
        self._carried: list[Arrays] = [{} for _ in starts]
        self.shelf = Shelf(len(starts))
        self.length = 0  # the number of batches of each replica

    @property
    def steps(self) -> int:
        return self.batch_steps * self.length * len(self.starts)

    def _affordable_batches(self, budget: Budget, limit: int) -> int:
        full = self.length == _MOST_BATCHES
        steps = (limit - budget.spent) // len(self.starts) - self.sampler.warm_up
        length = self.length // 2 if full else self.length
        wanted = _BATCHES_PER_ROUND - length % _BATCHES_PER_ROUND if length else FIRST_BATCHES
        return min(wanted, steps // (self.batch_steps * (2 if full else 1)))

    @property
    def next_batch(self) -> int:
        """The steps of the least that it can grow by."""
        return (self.batch_steps * (1 + (self.length == _MOST_BATCHES)) + self.sampler.warm_up) * len(
            self.starts
        )

    @property
    def next_round(self) -> int:
        return _BATCHES_PER_ROUND * self.next_batch

    def can_grow(self, budget: Budget, limit: int) -> bool:
        return self._affordable_batches(budget, limit) > 0

    def grow(self, budget: Budget, limit: int, between: Callable[[], Job[None]] | None = None) -> Job[None]:
        """One more round, or as much of it as keeps the total work within `limit`.

        A long round is run in parts, so that a stop loses little. `between` is done between them.
        """
        count = self._affordable_batches(budget, limit)
        if count <= 0:
            raise KmcgenError(f"max_steps is too small for the stage '{self.stage}'; raise it")
        if self.length == _MOST_BATCHES:
            self._merge_neighbours()
        while count:
            part = steps_of_a_part(self.conditions, budget.spent, len(self.starts))
            # A sampler that warms up would do so in each part.
            now = count if self.sampler.warm_up else min(count, max(int(part // self.batch_steps), 1))
            if not self.length and not self.sampler.warm_up:  # a stiff model is then seen early
                now = min(now, BATCHES_TO_JUDGE)
            yield from self._run(now, budget)
            if (count := count - now) and between:
                yield from between()

    def _run(self, count: int, budget: Budget) -> Job[None]:
        tasks = [
            Task(self.stage, conditions, start, self.sampler, self.batch_steps, count, carried)
            for conditions, start, carried in zip(self._variants, self.starts, self._carried, strict=True)
        ]
        outcomes = yield from run_round(tasks, budget)
        self.starts = list(resumed(self.conditions, outcomes))
        self._carried = [section(outcome, "carried") for outcome in outcomes]
        for batches, outcome in zip(self.shelf.batches(), outcomes, strict=True):
            batches += [section(outcome, str(number)) for number in range(count)]
        self.length += count

    def _merge_neighbours(self) -> None:
        for batches in self.shelf.batches():
            twos = zip(batches[::2], batches[1::2], strict=True)
            batches[:] = [a | b | {name: a[name] + b[name] for name in a.keys() & b} for a, b in twos]
        self.batch_steps, self.length = 2 * self.batch_steps, self.length // 2

    def forget(self) -> None:
        """Frees the batches of an ensemble that another has replaced."""
        self.shelf, self.length = Shelf(len(self.starts)), 0

    def after(self, discarded_share: float) -> Batches:
        first = int(self.length * discarded_share)
        return Batches([batches[first:] for batches in self.shelf.batches()], self.batch_steps)


def resumed(conditions: Conditions, outcomes: list[Arrays]) -> list[Resume]:
    for outcome in outcomes:
        if outcome["frozen"]:
            raise FrozenError(conditions, section(outcome, "state"))
    return [Resume(section(outcome, "state")) for outcome in outcomes]


def run_once(
    stage: str, conditions: Conditions, starts: Sequence[Start], steps: int, budget: Budget
) -> Job[list[Arrays]]:
    """One plain batch of each replica."""
    tasks = [Task(stage, conditions, start, PlainSampler(), steps, 1, {}) for start in starts]
    return (yield from run_round(tasks, budget))


def single_batches(outcomes: list[Arrays], steps: int) -> Batches:
    return Batches([[section(outcome, "0")] for outcome in outcomes], steps)


def pilot_steps(conditions: Conditions, settings: Settings, budget: Budget) -> int:
    """Enough to turn every site over many times, and no more than a fiftieth of the budget."""
    return max(1, min(max(2**15, 50 * conditions.sites), budget.left // (50 * settings.replicas)))


def start_replicas(
    conditions: Conditions, settings: Settings, budget: Budget, notes: list[str]
) -> Job[tuple[list[Resume], Batches]]:
    """Replicas from different surfaces, after a short pilot run, and that run's sums."""
    model = conditions.model
    steps = pilot_steps(conditions, settings, budget)

    def fresh(replica: int, favoured: int | None) -> Fresh:
        shared = settings.stream if settings.one_arrangement else None
        return Fresh(settings.seed, (*settings.stream, replica), favoured, steps, shared)

    starts = [fresh(n, favoured_species(model, n)) for n in range(settings.replicas)]
    outcomes = yield from run_once("starting", conditions, starts, steps, budget)
    for replica, start in enumerate(starts):
        if outcomes[replica]["frozen"] and start.favoured is not None and not outcomes[0]["frozen"]:
            notes.append(
                f"a surface rich in {model.species_names[start.favoured]} poisons for good, so "
                "the steady state holds only until a fluctuation gets there"
            )
            again = yield from run_once("starting", conditions, [fresh(replica, None)], steps, budget)
            outcomes[replica] = again[0]
    return resumed(conditions, outcomes), single_batches(outcomes, steps)
