"""The command that asks for a block."""

from msgspec.structs import replace

from tailraced.experiment.definition import Experiment
from tailraced.ingest import side_blocks
from tailraced.ingest.side_blocks import SideBlock
from tailraced.protocol import messages


class Commands:
    """One run's commands. Each is a copy of its arm's template, which is quicker."""

    def __init__(self, experiment: Experiment, reply_to: tuple[str, int] = ("", 0)) -> None:
        self._experiment, self._reply_to = experiment, reply_to
        self._paired = experiment.terms().is_paired
        self._generator = experiment.given_seed_form in ("auto", "generator")
        self._templates: dict[str, messages.Command] = {}

    def offer_integers(self) -> None:
        """From now on, have workers of release 0.2 give `simulate(params, seed)` an integer."""
        if self._generator:
            self._generator = False
            self._templates.clear()

    def of(
        self, arm: str, number: int, *, attempt: int = 1, last_attempt: bool = False
    ) -> messages.Command:
        """For a block of the arm's stream, or for a side block."""
        experiment = self._experiment
        block, count, paired, alone = number, experiment.block, self._paired, False
        if number >= side_blocks.PROBES:
            seed = messages.block_seed(experiment.seed, arm, number)
            probe = replace(self._template(arm), output=side_blocks.NO_OUTPUT)
            return replace(probe, block=number, count=1, seed=seed, attempt=attempt)
        if number >= side_blocks.FIRST:
            last_attempt = False
            if (side := SideBlock.numbered(number)).is_check:
                block = side.block
            else:
                count, paired, alone = 1, False, True
        shared = messages.shared_seed(experiment.seed, block) if paired else None
        own = shared is None or count > 1  # see `Command.shared_seed`
        seed = messages.block_seed(experiment.seed, arm, block) if own else shared or 0
        template = self._templates.get(arm) or self._template(arm)
        return replace(
            template,
            block=number,
            count=count,
            seed=seed,
            # A run that stands in for one of a failed block meets a scenario of its own.
            scenario_seed=seed if alone else template.scenario_seed,
            first_scenario=0 if alone else block * count,
            attempt=attempt,
            shared_seed=shared,
            # Earlier attempts fail whole, so an error that passes is retried and never charged.
            partial=last_attempt and experiment.charges_single_runs,
        )

    def _template(self, arm: str) -> messages.Command:
        experiment = self._experiment
        output, *needs = experiment.outputs
        self._templates[arm] = messages.Command(
            v=messages.VERSION,
            experiment=experiment.name,
            run=experiment.run,
            arm=arm,
            block=0,
            count=0,
            seed=0,
            params=experiment.arms[arm],
            reply_topic=self._reply_to[0],
            reply_partition=self._reply_to[1],
            output=output,
            needs=tuple(filter(None, needs)),
            simulator=experiment.simulator,
            pooled=experiment.pooled,
            vectorised=bool(experiment.vectorised),
            seed_form=experiment.given_seed_form,
            seed_is_generator=self._generator,
            scenario_seed=messages.scenario_seed(experiment.seed, None if self._paired else arm),
            severity=experiment.severity,
            candidates=experiment.candidates,
        )
        return self._templates[arm]
