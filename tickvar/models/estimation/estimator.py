"""Maximum likelihood: which starts to search from, and in what order."""

from dataclasses import replace

from tickvar.models.estimation.likelihood import Likelihood, Sample
from tickvar.models.estimation.optimizer import Optimum, maximise
from tickvar.models.model import Model
from tickvar.models.parameters import Params

COARSE = 1e-3  # in log-likelihood: enough to choose between optima, and to forecast


class Estimator:
    """Fits models to one sample, with some parameters held fixed."""

    def __init__(self, sample: Sample, fixed: Params | None = None, tolerance: float = COARSE) -> None:
        self.sample, self.fixed, self.tolerance = sample, dict(fixed or {}), tolerance
        self._optima: dict[Model, Optimum] = {}

    def warm(self, model: Model, start: Params, tolerance: float = COARSE) -> Optimum:
        """Maximise from one start."""
        held = {each.name: each.start for each in model.parameters if each.held}
        held |= {each.name: self.fixed[each.name] for each in model.parameters if each.name in self.fixed}
        if model.distribution.two_step:
            first = self.warm(replace(model, dist="normal"), start, tolerance)
            second = maximise(Likelihood(model, self.sample), {**start, **first.params}, held | first.params, tolerance)
            return second._replace(optimality_gap=max(first.optimality_gap, second.optimality_gap))
        optimum = maximise(likelihood := Likelihood(model, self.sample), start, held, tolerance)
        if any(each.name in held for each in model.variance.parameters):
            return optimum
        return optimum._replace(params=model.variance.relabel(optimum.params, likelihood.shocks(optimum.params)))

    def cold(self, model: Model) -> Optimum:
        """The highest optimum from all starts. The fits of nested models are among them, so none scores higher."""
        if model not in self._optima:
            starts = self._starts(model)
            if len(starts) > 1:
                optima = [self.warm(model, start) for start in starts]
                highest = max(optimum.loglik for optimum in optima)
                # Ties go to the first, so that rounding does not choose between starts that reached one optimum.
                starts = [optimum.params for optimum in optima if optimum.loglik >= highest - 1e-5]
            self._optima[model] = self.warm(model, starts[0], self.tolerance)
        return self._optima[model]

    def _starts(self, model: Model) -> list[dict[str, float]]:
        scale, defaults = self.sample.scale, model.defaults()
        if model.distribution.two_step:
            return [defaults | self.cold(replace(model, dist="normal")).params]
        standard = model.variance.starts()
        for name in model.variance.nests:
            simpler = replace(model, name=name)
            standard += model.variance.embed(name, simpler.rescale(self.cold(simpler).params, 1 / scale))
        starts = [model.rescale(defaults | start, scale) for start in standard]
        if model.distribution.nests:
            starts.append(defaults | self.cold(replace(model, dist=model.distribution.nests)).params)
        return starts
