"""Control, design and medical physics."""

import numpy as np

import dlp

from .building import Model, Random, distances, scaled


def mdp(random: Random, scale: float) -> dlp.Problem:
    """A discounted Markov decision process, by how often each action a is taken in each state s.

    max sum_sa reward_sa x_sa   s.t.   sum_a x_ta - discount sum_sa P(t | s, a) x_sa = 1 / states

    The states form a ring, on which an action leads to one of four states nearby.
    """
    states, actions, outcomes, discount = scaled(10_000, scale, 50), 20, 4, 0.98
    moves = random.integers(-15, 16, (states, actions, outcomes))
    successor = (np.arange(states)[:, None, None] + moves) % states
    P = random.dirichlet(np.ones(outcomes), (states, actions))
    reward = random.normal(size=(states, 1)) + random.normal(0, 0.5, (states, actions))

    lp = Model()
    x, visits = lp.variables((states, actions), cost=reward), lp.equations(states, 1 / states)
    lp.add(visits[:, None], x)
    lp.add(visits[successor], x[:, :, None], -discount * P)
    return lp.maximize()


def value_function(random: Random, scale: float) -> dlp.Problem:
    """Approximate dynamic programming: a quadratic value function phi(s)'w, for a store of goods.

    max mean_s phi(s)'w
    s.t.   phi(s)'w <= cost(s, a) + discount phi(next(s, a))'w for sampled s and a,   w free
    """
    samples, goods, discount = scaled(100_000, scale, 500), 6, 0.9
    state = random.uniform(-1, 1, (samples, goods))
    action = random.uniform(-0.5, 0.5, (samples, goods))
    following = np.clip(0.9 * state + 0.1 * np.roll(state, 1, axis=1) + action, -1, 1)
    cost = (np.maximum(state, -4 * state) + abs(action)).sum(axis=1)

    def phi(s: np.ndarray) -> np.ndarray:
        terms = np.c_[np.ones(samples), s]
        i, j = np.triu_indices(goods + 1)
        return terms[:, i] * terms[:, j]

    lp = Model()
    mean = phi(state).mean(axis=0)
    w = lp.free(mean.size, cost=mean)
    lp.add(lp.rows(samples, upper=cost)[:, None], w, phi(state) - discount * phi(following))
    return lp.maximize()


def chebyshev_centre(random: Random, scale: float) -> dlp.Problem:
    """Design centring: the largest ball within a polytope of many sides.

    max r   s.t.   a_i'x + |a_i| r <= b_i,   x free
    """
    sides, dimensions = scaled(200_000, scale, 300), 25
    a = random.normal(size=(sides, dimensions)) * random.lognormal(0, 0.5, dimensions)
    norm = np.linalg.norm(a, axis=1)
    b = a @ random.normal(size=dimensions) + norm * (1 + random.gamma(2, 0.5, sides))

    lp = Model()
    inside = lp.rows(sides, upper=b)
    lp.add(inside[:, None], lp.free(dimensions), a)
    lp.add(inside, lp.variables(1, cost=1), norm)
    return lp.maximize()


def radiotherapy(random: Random, scale: float) -> dlp.Problem:
    """The strengths x of beamlets that dose a tumour fully, and spare the tissue around it.

    min mean_(v in tumour) 10 under_v + mean_(v in tissue) over_v
    s.t.   D_v x + under_v >= 60 and D_v x <= 70 in the tumour,   D_v x - over_v <= 20 in tissue
    """
    voxels, angles, offsets = scaled(20_000, scale, 300), 9, np.linspace(-0.35, 0.35, 11)
    place = random.uniform(-0.8, 0.8, (voxels, 2))
    to_tumour, to_organ = distances(np.array([[0, 0], [0.25, 0]]), place)
    tumour = (to_tumour < 0.33) & (to_organ > 0.17)
    turn = np.exp(2j * np.pi * np.arange(angles) / angles)
    seen = (place @ [1, 1j])[:, None, None] * turn[:, None]  # depth + i * distance from the axis
    profile = np.exp(-(((seen.imag - offsets) / 0.06) ** 2))
    D = (np.exp(-0.6 * (seen.real + 1)) * profile * (profile > 0.01)).reshape(voxels, -1)
    inside, outside = int(tumour.sum()), int((~tumour).sum())

    lp = Model()
    x = lp.variables(D.shape[1])
    enough, spared = lp.rows(inside, lower=60), lp.rows(outside, upper=20)
    lp.add(enough[:, None], x, D[tumour])
    lp.add(enough, lp.variables(inside, cost=10 / inside))
    lp.add(lp.rows(inside, upper=70)[:, None], x, D[tumour])
    lp.add(spared[:, None], x, D[~tumour])
    lp.add(spared, lp.variables(outside, cost=1 / outside), -1)
    return lp.minimize()
