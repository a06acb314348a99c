"""`analyse`: the one function through which `discover`, a tile and a twin analyse a sample."""

from dataclasses import replace

from bagsim.analysis.auto import choose_analysis
from bagsim.analysis.replicas import Execution, Findings, Sample, run_replicas
from bagsim.analysis.spec import Spec
from bagsim.analysis.twins import Twins


def analyse(
    sample: Sample,
    spec: Spec,
    execution: Execution | None = None,
    *,
    replicas: range | None = None,
    base: bool = True,
) -> Findings:
    """Run the base method on the sample and on its replicas, and tally what they find.

    A tile asks for a part of that: some of the `replicas` by their indices, or no `base` graphs.
    The parts' tallies add up to the whole's. An analysis that needs twins is always run whole.
    `checks.check_sample` tells beforehand whether the spec suits the sample.
    """
    execution = execution or Execution()
    if spec.chooses_method:  # every α of an experiment's list then stands for the chosen one
        chosen = choose_analysis(sample, spec, execution).spec
        spec = replace(chosen, alpha=chosen.alphas * len(spec.alphas))
    if not spec.needs_twins:
        wanted = range(spec.replicas) if replicas is None else replicas
        return run_replicas(sample, spec, execution, wanted, base)
    twins = Twins(sample, spec, execution, analyse)
    alpha = twins.choose_alpha() if spec.chooses_alpha else spec.alpha
    plain = replace(spec, alpha=alpha, probability=False)
    trials = twins.run(plain)
    return twins.add_estimates(analyse(sample, plain, twins.last_execution()), trials)
