"""GAP, the paper's genie-aided rule: the best set on the true channel.

It maximizes (1 − p k / L) Σ w_n r_n, with L the shortest coherence length in the set. Single users
pay no pilots and are scored apart. A local search finds a good multi-user set, and branch and
bound then improves it or proves it. A large cell can outlast any budget, so max-weight's set, which
is found without the channel, stands wherever the search was cut short of it.
"""

from dca_scheduler.frames.full_length import data_share, full_length
from dca_scheduler.frames.policies import max_weight
from dca_scheduler.frames.policies.gap.branch_and_bound import branch_and_bound
from dca_scheduler.frames.policies.gap.local_search import local_search
from dca_scheduler.frames.policies.gap.pool import best_single_user, candidate_pool
from dca_scheduler.frames.policies.rule import Problem, Selection
from dca_scheduler.kernels.budget import UNLIMITED, is_exhausted, new_budget
from dca_scheduler.kernels.jit import Ints, Table, entry_kernel
from dca_scheduler.radio.channel import Channel
from dca_scheduler.radio.zero_forcing import channel_rates
from dca_scheduler.request.settings import radio_in


def select(problem: Problem) -> Selection:
    assert problem.channel is not None
    start, _, _ = max_weight.select(problem)
    time_ns = min(problem.time_left_ns(), 1000 * int(problem.policy.budget_us))
    nodes = min(int(problem.policy.budget_nodes or UNLIMITED), UNLIMITED)
    return _search(problem.settings, problem.users, problem.channel, start, time_ns, nodes)


@entry_kernel(releases_gil=True)
def _search(
    settings: Table, users: Table, channel: Channel, start: Ints, time_ns: int, nodes: int
) -> Selection:
    radio, budget = radio_in(settings), new_budget(time_ns, nodes)
    to_beat = 0.0
    if len(start) > 1:
        share = data_share(radio, len(start), full_length(radio, users, start))
        for i, rate in enumerate(channel_rates(radio, channel, start)):
            to_beat += share * users[start[i]]["weight"] * rate
    best = best_single_user(radio, users, channel)
    pool = candidate_pool(radio, users, channel)
    if min(radio.max_users, len(pool.rows)) > 1:
        local_search(radio, pool, best, budget)
        branch_and_bound(radio, pool, best, budget)
    if is_exhausted(budget) and to_beat > best.objective[0]:
        return start, False, True
    return best.members[: best.size[0]], not is_exhausted(budget), is_exhausted(budget)
