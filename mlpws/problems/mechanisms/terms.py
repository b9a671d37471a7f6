"""The log probabilities whose signed sum has an information as its mean."""

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.problems.mechanisms.plan import MechanismDataset
from mlpws.problems.mechanisms.sandwich import Term
from mlpws.smc.hidden import is_entangled


def terms_for(data: MechanismDataset) -> list[Term]:
    """Return the terms of the dataset's quantity, or raise an MlpwsError if the model has no such quantity."""
    paths, s, x = data.validation_paths, data.stimulus_names, data.response_names
    paths.check_quantity(s, x, data.quantity)
    sensed = paths.links.causes(s).species.intersection(x)
    if data.quantity == "mutual_information" and sensed:
        raise MlpwsError(
            f"The response {min(sensed)} acts back on the stimulus, so their mutual information would count both "
            "directions; for the transfer entropy, which here equals the directed information, use "
            f"{Option('quantity', 'transfer_entropy')}."
        )
    alone = Term(-1, paths.observation(x))
    if data.quantity == "mutual_information" and is_entangled(paths.links, x, s):
        return [Term(1, paths.observation([*s, *x])), Term(-1, paths.observation(s)), alone]
    return [Term(1, paths.observation(x, given=s)), alone]
