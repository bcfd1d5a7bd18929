"""What the columns of a report's tables mean."""

from collections.abc import Iterable

from thoi_fast.support.methods import Notes

_MEANINGS = {
    "names": "The variables of the n-plet.",
    "order": "The number of variables in an n-plet.",
    "dataset": "The dataset's position, from 0.",
    "tc": "Total correlation: how much the variables constrain each other, in nats.",
    "dtc": "Dual total correlation: how much of their variation is shared, in nats.",
    "o": "O-information, tc − dtc: above zero redundancy dominates, and below zero synergy.",
    "s": "S-information, tc + dtc: the overall strength of the dependence.",
    "kind": "Redundancy is the mean O-information of the variable's redundant n-plets, and synergy "
    "the mean size of that of its synergistic ones.",
    "slope": "The change of the measure, in nats, with one unit of the effect.",
    "t": "The ordinary t of that slope.",
    "p_value": "The family-wise p-value: how often chance alone made any score this extreme.",
    "p_corrected": "The p-value that allows for all orders together. p_value allows for one order, "
    "at all its times or bands.",
    "q_value": "The false discovery rate: the expected share of false ones among findings this "
    "strong. It is more lenient than the p-value if there are many findings.",
    "pair": "The n-plet's strongest pair, in the same test of all pairs.",
    "pair_score": "That pair's score. Beside a pooled score, it is the pooled score of all pairs.",
    "pair_p_value": "Its family-wise p-value among the pairs.",
    "p_members": "If it is small, no member is unrelated to all the others. It allows for the "
    "whole family.",
    "networks": "The networks of the members.",
    "findings": "How many significant n-plets have these networks: below_zero with a negative "
    "score, and above_zero with a positive one.",
    "nplets": "How many n-plets have these networks.",
    "count": "The number of n-plets that were visited.",
    "singular": "How many have no value, as one of their variables follows from the others.",
    "synergistic": "How many have an O-information below zero.",
    "o_min": "The lowest O-information. o_max, o_mean and o_std are its highest value, its mean "
    "and its standard deviation.",
    "sampled": "Whether only a random sample of the order's n-plets was visited.",
    "o_se": "The standard error that the sampling adds to o_mean.",
    "redundancy": "The mean O-information of the redundant n-plets that contain these variables.",
    "synergy": "The mean size of the O-information of the synergistic ones.",
    "tse": "Tononi, Sporns and Edelman's complexity, in nats.",
    "se": "The standard error of the value before it.",
    "found": "The mean score of the n-plet that was best in a random half of the data.",
    "held_out": "Its mean score in the other half.",
    "share": "The share of the halves that chose the n-plet shown.",
    "gradient": "What a variable adds to the O-information of the others. For a pair, it is what "
    "both add less what each adds alone.",
    "largest_gradient": "The most that any one variable raises the O-information.",
    "irreducible": "Whether the n-plet is synergistic, and no variable can leave without a loss.",
    "dynamic_o": "Above zero the drivers inform on the target's next value redundantly, and below "
    "zero in synergy.",
}


def headings(notes: Notes) -> dict[str, str]:
    """Return what the columns of the two groups' means are called."""
    groups = notes.get("comparison", {}).get("groups", ())
    return {f"mean_{key}": f"mean in {name}" for key, name in zip("ab", groups, strict=False)}


def meanings(columns: Iterable[str], notes: Notes) -> dict[str, str]:
    known = dict(_MEANINGS)
    if score := notes.get("score"):
        a, b = notes.get("comparison", {}).get("groups") or ("a", "b")
        known["score"] = f"{score['axis']}, which ranks the rows."
        if score["compares_groups"]:
            known["score"] = f"Cohen's d: the mean in {b} less that in {a}, in standard deviations."
    known |= dict.fromkeys(headings(notes).values(), "That group's mean of the measure, in nats.")
    return {name: known[name] for name in columns if name in known}
