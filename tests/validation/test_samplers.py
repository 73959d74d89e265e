import numpy as np

from scuc_validation import Reference, schedule_samplers, state_samplers
from scuc_validation.reference.rules import unit_rule_excess


def test_capacity_states_are_distinct_and_pass_the_sums(guo31):
    t, units = state_samplers.peak_period(guo31), guo31.units
    states = state_samplers.capacity_states(guo31, t, np.random.default_rng(0), 300)
    demand = guo31.demand[:, t].sum()
    assert len(np.unique(states, axis=0)) == 300
    assert (states @ units.p_max[:, t] >= demand + guo31.reserve[t]).all()
    assert (states @ units.p_min[:, t] <= demand).all()


def test_boundary_states_are_one_switch_from_the_other_verdict(guo31):
    t, rng, reference = (
        state_samplers.peak_period(guo31),
        np.random.default_rng(0),
        Reference(guo31),
    )

    def accepts(states):
        return np.array([reference.state_violation(on, t + 1) < 1e-7 for on in states])

    pool = state_samplers.random_states(guo31, t, rng, np.linspace(0, 1, 20))
    good, bad = np.split(state_samplers.boundary_states(pool, accepts, rng, 20), 2)
    assert accepts(good).all()
    assert not accepts(bad).any()
    assert ((good != bad).sum(axis=1) == 1).all()


def test_numbered_states_list_every_state_once(guo31):
    parts = [state_samplers.numbered_states(guo31, 0, start, 2**15) for start in (0, 2**15)]
    assert len(np.unique(np.packbits(np.concatenate(parts), axis=1), axis=0)) == 65_536


def test_switched_runs_differ_from_their_base_and_keep_the_unit_rules(guo31, table6):
    base = table6.to_numpy()
    schedules = schedule_samplers.switched_runs(guo31, base, np.random.default_rng(0), 30)
    assert len(np.unique(schedules, axis=0)) > 25
    assert all(unit_rule_excess(guo31, on) == 0 for on in schedules)


def test_flipped_entries_flip_the_share_asked_for(guo31, table6):
    base = table6.to_numpy()
    schedules = schedule_samplers.flipped_entries(guo31, base, np.random.default_rng(0), 5, 0.03)
    assert ((schedules != base).sum(axis=(1, 2)) == round(0.03 * 16 * 24)).all()
