from muse_agent.daemon.loss import LossWatch


def problems(*shares):
    """Whether there is a problem after each 10 s with that share lost."""
    watch, lost, found = LossWatch(), 0, []
    for i, share in enumerate(shares, 1):
        lost += share * 2560
        watch.update(lost, i * 2560)
        found.append(watch.problem is not None)
    return found


def test_steady_loss_is_a_problem_until_it_has_clearly_ended():
    assert problems(0.07, 0.07, 0.045, 0.045, 0, 0) == [False, True, True, True, False, False]


def test_light_loss_or_one_outage_is_none():
    assert not any(problems(0.03, 0.04, 0.03, 0, 0.5, 0, 0))
