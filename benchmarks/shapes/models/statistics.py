"""Statistics, learning and signal processing."""

import numpy as np

import dlp

from .building import Model, Random, distances, scaled


def least_deviations(random: Random, scale: float) -> dlp.Problem:
    """Regression in the L1 norm, with skewed features and heavy-tailed noise.

    min sum_i (over_i + under_i)   s.t.   X beta + over - under = y,   beta free
    """
    n, features = scaled(100_000, scale, 50), 20
    X = random.gamma(1.0, 1.5, (n, features))
    y = X @ random.uniform(-2, 2, features) + random.standard_t(2.5, n)

    lp = Model()
    beta, over, under = lp.free(features), lp.variables(n, cost=1), lp.variables(n, cost=1)
    fit = lp.equations(n, y)
    lp.add(fit[:, None], beta, X)
    lp.add(fit, over)
    lp.add(fit, under, -1)
    return lp.minimize()


def minimax(random: Random, scale: float) -> dlp.Problem:
    """The polynomial of two variables whose largest error on scattered points is least.

    min t   s.t.   X beta + t >= y,   X beta - t <= y,   beta and t free
    """
    n, degree = scaled(100_000, scale, 100), 5
    u, v = random.uniform(-1, 1, (2, n))
    X = np.polynomial.chebyshev.chebvander2d(u, v, (degree, degree))
    y = np.exp(u * v) / (1 + 4 * (u - v) ** 2)

    lp = Model()
    beta, t = lp.free(X.shape[1]), lp.free(1, cost=1)
    for rows, sign in ((lp.rows(n, lower=y), 1), (lp.rows(n, upper=y), -1)):
        lp.add(rows[:, None], beta, X)
        lp.add(rows, t, sign)
    return lp.minimize()


def svm(random: Random, scale: float, largest_hinge: float = np.inf) -> dlp.Problem:
    """A support vector machine with an L1 penalty, on two classes that overlap.

    min sum_j (p_j + q_j) + C sum_i hinge_i
    s.t.   label_i (X_i (p - q) + bias) + hinge_i >= 1,   hinge <= largest_hinge,   bias free
    """
    n, features, C = scaled(50_000, scale, 300), 30, 0.1
    X = random.normal(size=(n, features))
    truth = random.normal(size=features) * (np.arange(features) < 10)
    label = np.sign(X @ truth + 0.5 + random.logistic(size=n))

    lp = Model()
    p, q, bias = lp.variables(features, cost=1), lp.variables(features, cost=1), lp.free(1)
    hinge = lp.variables(n, cost=C, upper=largest_hinge)
    margin = lp.rows(n, lower=1)
    lp.add(margin[:, None], p, label[:, None] * X)
    lp.add(margin[:, None], q, -label[:, None] * X)
    lp.add(margin, bias, label)
    lp.add(margin, hinge)
    return lp.minimize()


def inseparable(random: Random, scale: float) -> dlp.Problem:
    """`svm` with a hard margin, hinge = 0. It is infeasible, since the classes overlap."""
    return svm(random, scale, largest_hinge=0)


def basis_pursuit(random: Random, scale: float) -> dlp.Problem:
    """A sparse signal, recovered from a few dense measurements.

    min sum_j (p_j + q_j)   s.t.   Phi (p - q) = b
    """
    n, measurements, spikes = scaled(40_000, scale, 200), 120, 10
    Phi = random.normal(size=(measurements, n)) / np.sqrt(measurements)
    b = Phi[:, random.choice(n, spikes, replace=False)] @ random.normal(size=spikes)

    lp = Model()
    measured = lp.equations(measurements, b)[:, None]
    lp.add(measured, lp.variables(n, cost=1), Phi)
    lp.add(measured, lp.variables(n, cost=1), -Phi)
    return lp.minimize()


def reweighting(random: Random, scale: float, most_change: float = 0.5) -> dlp.Problem:
    """Calibration of a survey: the least change to its weights that meets the known totals.

    min sum_i (up_i + down_i)
    s.t.   sum_(i in region r) weight_i amount_iq (1 + up_i - down_i) = total_rq,
           0 <= up, down <= most_change
    """
    n, regions, questions = scaled(200_000, scale, 500), 10, 10
    region, weight = random.integers(regions, size=n), random.lognormal(4, 0.8, n)
    answered = random.random((n, questions)) < np.linspace(1, 0.05, questions) ** 1.2
    amount = answered * random.lognormal(8, 1, (n, 1)) * random.lognormal(0, 1, (n, questions))
    amount[:, 0] = 1  # the first total is a head count
    share = weight[:, None] * amount
    bias = (answered * random.normal(size=(regions, questions))[region]).sum(axis=1)
    true_change = 0.2 * np.arctan(bias / 2) + random.uniform(-0.15, 0.15, n)
    shortfall = np.zeros((regions, questions))
    np.add.at(shortfall, region, share * true_change[:, None])

    lp = Model()
    totals = lp.equations(shortfall.shape, shortfall)
    for sign in (1, -1):
        lp.add(totals[region], lp.variables((n, 1), cost=1, upper=most_change), sign * share)
    return lp.minimize()


def unreachable_totals(random: Random, scale: float) -> dlp.Problem:
    """`reweighting` with changes of at most 8%. It is infeasible, since the bias is larger."""
    return reweighting(random, scale, most_change=0.08)


def barycenter(random: Random, scale: float) -> dlp.Problem:
    """The distribution w on given points that is nearest to K others, in Wasserstein's distance.

    min sum_kij |support_i - point_kj|^2 plan_kij
    s.t.   sum_j plan_kij = w_i,   sum_i plan_kij = mass_kj
    """
    K, n = 10, scaled(200, np.sqrt(scale))
    support = random.uniform(-2, 2, (n, 2))
    stretch = np.eye(2) + random.normal(0, 0.3, (K, 2, 2))
    points = random.normal(size=(K, n, 2)) @ stretch + random.uniform(-1, 1, (K, 1, 2))
    mass = random.exponential(size=(K, n))

    lp = Model()
    plan, w = lp.variables((K, n, n), cost=distances(support, points) ** 2), lp.variables(n)
    sent = lp.equations((K, n), 0)
    lp.add(sent[:, :, None], plan)
    lp.add(sent, w, -1)
    lp.add(lp.equations((K, n), mass / mass.sum(axis=1, keepdims=True))[:, None, :], plan)
    return lp.minimize()
