"""Moving goods and data through networks."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

import dlp

from .building import Model, Random, distances, road_map, scaled


def transport(random: Random, scale: float, stocked: float = 1.1) -> dlp.Problem:
    """Hitchcock's problem. The depots hold `stocked` times what the shops need.

    min sum_ij distance_ij x_ij   s.t.   sum_j x_ij <= stock_i,   sum_i x_ij >= need_j
    """
    depots, shops = scaled(500, np.sqrt(scale)), scaled(1_500, np.sqrt(scale))
    distance = distances(random.random((depots, 2)), random.beta(2, 2, (shops, 2)))
    need = random.integers(1, 50, shops)
    stock = stocked * need.sum() * random.dirichlet(np.full(depots, 5))

    lp = Model()
    x = lp.variables((depots, shops), cost=distance)
    lp.add(lp.rows(depots, upper=stock)[:, None], x)
    lp.add(lp.rows(shops, lower=need), x)
    return lp.minimize()


def short_of_stock(random: Random, scale: float) -> dlp.Problem:
    """`transport` with 1% too little in the depots. It is infeasible."""
    return transport(random, scale, stocked=0.99)


def min_cost_flow(random: Random, scale: float) -> dlp.Problem:
    """One commodity on a map of roads. All data are whole numbers.

    min cost'x   s.t.   (flow out of v) - (flow into v) = supply_v,   0 <= x <= capacity
    """
    nodes = scaled(20_000, scale, 30)
    tail, head, length = road_map(random, nodes)
    capacity = random.integers(5, 40, tail.size)
    some_flow = random.integers(capacity + 1) * (random.random(tail.size) < 0.3)
    supply = np.bincount(tail, some_flow, nodes) - np.bincount(head, some_flow, nodes)

    lp = Model()
    x = lp.variables(tail.size, cost=np.ceil(100 * length / length.mean()), upper=capacity)
    balance = lp.equations(nodes, supply)
    lp.add(balance[tail], x)
    lp.add(balance[head], x, -1)
    return lp.minimize()


def negative_cycle(random: Random, scale: float) -> dlp.Problem:
    """The shortest path from node 0 to node 1. A round trip has a negative cost: it is unbounded.

    min cost'x   s.t.   (flow out of v) - (flow into v) = 1 at v = 0, -1 at v = 1, and otherwise 0
    """
    nodes = scaled(10_000, scale, 30)
    tail, head, length = road_map(random, nodes)
    height = random.normal(0, length.mean(), nodes)
    length[random.integers(tail.size)] *= -1.1  # with the arc back, this makes the round trip

    lp = Model()
    x = lp.variables(tail.size, cost=length + height[head] - height[tail])
    balance = lp.equations(nodes, np.r_[1, -1, np.zeros(nodes - 2)])
    lp.add(balance[tail], x)
    lp.add(balance[head], x, -1)
    return lp.minimize()


def multicommodity(random: Random, scale: float) -> dlp.Problem:
    """Commodities share a network's arcs, each from its own source to its own sink.

    min sum_ka length_a x_ka + penalty sum_k unsent_k
    s.t.   (flow of k out of v) - (flow of k into v) = +-(demand_k - unsent_k) at k's ends, else 0,
           sum_k x_ka <= capacity_a
    """
    K, nodes = scaled(500, np.sqrt(scale), 3), scaled(60, np.sqrt(scale))
    tail, head, length = road_map(random, nodes)
    source, demand = random.integers(nodes, size=K), random.uniform(1, 10, K)
    sink = (source + random.integers(1, nodes, K)) % nodes
    ends = np.eye(nodes)[source] - np.eye(nodes)[sink]
    capacity = random.uniform(1, 4, tail.size) * demand.sum() / tail.size * 1.5

    lp = Model()
    x, unsent = lp.variables((K, tail.size), cost=length), lp.variables((K, 1), cost=10)
    balance = lp.equations((K, nodes), ends * demand[:, None])
    lp.add(balance[:, tail], x)
    lp.add(balance[:, head], x, -1)
    lp.add(balance, unsent, ends)
    lp.add(lp.rows(tail.size, upper=capacity), x)
    return lp.minimize()


def paths(random: Random, scale: float) -> dlp.Problem:
    """The most traffic that a backbone can carry, when each demand has four tunnels to choose from.

    max sum_dp x_dp   s.t.   sum_p x_dp <= demand_d,   sum_(dp through link l) x_dp <= capacity_l
    """
    D, nodes, tunnels = scaled(50_000, scale, 50), scaled(350, np.sqrt(scale)), 4
    tail, head, length = road_map(random, nodes)
    source, demand = random.integers(nodes, size=D), random.weibull(0.8, D)
    sink = (source + random.integers(1, nodes, D)) % nodes
    capacity = random.choice([1, 2.5, 10], tail.size) * demand.sum() / (2 * nodes)

    lp = Model()
    x = lp.variables((D, tunnels), cost=1)
    lp.add(lp.rows(D, upper=demand)[:, None], x)
    link = np.zeros((nodes, nodes), int)
    link[tail, head] = lp.rows(tail.size, upper=capacity)
    for tunnel in x.T:  # the shortest paths, each time by other weights
        weights = sparse.csr_array((length * random.uniform(0.4, 2, tail.size), (tail, head)))
        _, previous = shortest_path(weights, return_predecessors=True)
        at = sink
        while (under_way := at != source).any():
            back = np.where(under_way, previous[source, at], at)
            lp.add(link[back, at], tunnel, under_way)
            at = back
    return lp.maximize()


def supply(random: Random, scale: float) -> dlp.Problem:
    """Each product k goes from its plants p, through warehouses w that all share, to shops s.

    min sum_kpw distance_kpw in_kpw + sum_kws distance_ws out_kws + rent sum_w extra_w
    s.t.   sum_w in_kpw <= output_k,   sum_p in_kpw = sum_s out_kws,   sum_w out_kws >= demand_ks,
           sum_kp in_kpw <= room + extra_w
    """
    K, P, W, S = scaled(400, scale, 2), 3, 20, 50
    plants, warehouses, shops = (random.random((*shape, 2)) for shape in ((K, P), (W,), (S,)))
    demand = np.ceil(random.gamma(1.2, 80, (K, 1)) * random.uniform(0.7, 1.3, (K, S)))

    lp = Model()
    inbound = lp.variables((K, P, W), cost=distances(plants, warehouses))
    outbound = lp.variables((K, W, S), cost=distances(warehouses, shops))
    extra = lp.variables(W, cost=0.25)
    lp.add(lp.rows((K, P), upper=1.1 / P * demand.sum(axis=1)[:, None])[:, :, None], inbound)
    through = lp.equations((K, W), 0)
    lp.add(through[:, None, :], inbound)
    lp.add(through[:, :, None], outbound, -1)
    lp.add(lp.rows((K, S), lower=demand)[:, None, :], outbound)
    room = lp.rows(W, upper=0.9 * demand.sum() / W)
    lp.add(room, inbound)
    lp.add(room, extra, -1)
    return lp.minimize()


def facilities(random: Random, scale: float) -> dlp.Problem:
    """Uncapacitated facility location in its strong form. A client may use its 15 nearest sites.

    min sum_j fixed_j open_j + sum_ij distance_ij x_ij
    s.t.   sum_j x_ij = 1,   x_ij <= open_j,   0 <= x, open <= 1
    """
    clients, sites, choices = scaled(3_000, scale, 20), scaled(200, np.sqrt(scale), 20), 15
    distance = distances(random.random((clients, 2)), random.random((sites, 2)))
    near = distance.argsort(axis=1)[:, :choices]

    lp = Model()
    opened = lp.variables(sites, cost=random.uniform(0.7, 1.3, sites) * clients / 1000, upper=1)
    x = lp.variables(near.shape, cost=np.take_along_axis(distance, near, axis=1), upper=1)
    lp.add(lp.equations((clients, 1), 1), x)
    only_if_open = lp.rows(near.shape, upper=0)
    lp.add(only_if_open, x)
    lp.add(only_if_open, opened[near], -1)
    return lp.minimize()
