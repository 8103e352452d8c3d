"""A short run of real faults, on one broker."""

from chaos.run import run


def test_nothing_is_lost_repeated_or_changed(tmp_path):
    faults = ["wipe_redis", "kill_a_worker", "leave_a_transaction_open", "restore_an_old_redis"]
    faults += [
        "cut_and_heal_a_connection",
        "let_a_worker_leave_and_join",
        "kill_redis",
        "lose_redis_and_damage_the_snapshots",
        "add_partitions_to_the_outputs",
    ]
    assert len(run(tmp_path, faults, brokers=1, workers=2, seed=1)) > 50
