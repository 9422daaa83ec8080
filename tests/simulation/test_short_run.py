from simulation.run import Scale, Tally, simulate


async def test_a_short_simulation_agrees_with_the_judge_to_the_cent(servers, log_file, tmp_path):
    tally = Tally()

    differences = await simulate(servers, tmp_path, 1, ["mixed", "wallet"], Scale(accounts=4, months=1), tally)

    assert not differences, "\n\n".join(differences)
    assert tally.account_months == 8
    assert tally.billed_cents > 0
    assert tally.happenings["events refused"] and tally.happenings["holds"] and tally.faults.total()
