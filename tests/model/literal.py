"""The closed forms as their textbooks and papers write them, in mpmath.

Nothing here is arranged for stability: the working precision absorbs the cancellation. Each
function returns its fields as functions of position and its outputs as numbers. Where a form is
undefined, it returns None; a complex value is undefined too.
"""

from mpmath import (
    besseli,
    cos,
    cosh,
    diff,
    exp,
    factorial,
    findroot,
    log,
    mp,
    mpf,
    pi,
    quad,
    sin,
    sinh,
    sqrt,
    tan,
)


def bisect(f, low, high):
    sign = f(low) > 0
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if (f(middle) > 0) == sign else (low, middle)
    return low


def slope(f, x):
    return diff(f, x, h=mpf(10) ** -25, direction=1 if x == 0 else -1)


# nonisothermal_slab


def slab_hpm(phi, c, d, n, exponential=0):
    m = c - n or mpf(10) ** -20  # a removable singularity
    if phi**2 * m >= pi**2 / 4:
        return None
    Q = c * d + n * c - n * (n - 1) / 2 - exponential * c**2 / 2
    k = phi * sqrt(m)
    S = 1 / cos(k)

    def y(z):
        C, wave = S * cos(k * (1 - z)), S * k * (1 - z) * sin(k * (1 - z))
        first = 1 + (2 * S**2 - C**2) / 3 - wave - C * (2 * (1 + S**2) / 3 - k * tan(k))
        return (C - 1) / m + Q * first / m**3

    return {"y": y, "eta": slope(y, 0) / phi**2}


def slab_quadratic(**point):
    return slab_hpm(**point, exponential=1)


def slab_printed(phi, c, d, n):
    m = c - n
    if n not in (0, 1, 2) or m == 0 or phi**2 * m >= pi**2 / 4:
        return None
    Q = (c * d, c + c * d, c * d + 2 * c - 1)[int(n)]
    k, r = phi * sqrt(m), sqrt(m)
    t, V = tan(k), 1 / cos(k) ** 2
    ripple, drift, level = Q / (6 * m**3), phi**2 * Q / (k * m**2), Q * (3 + t**2) / (2 * m**3)
    k1 = ripple * (1 - t**2) - level
    last = drift * (t * (cos(k) - k * sin(k)) - sin(k) - k * cos(k))
    k2 = k * k1 * sin(k) - 2 * k * ripple * ((1 - t**2) * sin(2 * k) - 2 * t * cos(2 * k))
    k2 = (k2 + (last if n else -last)) / (k * cos(k))

    def y(z):
        waves = (1 / m + k1 + drift * t * z) * cos(k * z) + (t / m + k2 - drift * z) * sin(k * z)
        return (
            level - 1 / m + waves - ripple * ((1 - t**2) * cos(2 * k * z) + 2 * t * sin(2 * k * z))
        )

    U = t / (phi * r**5)
    eta = c**2 * U + c * d * (sin(phi * sqrt(c)) * V / r**4 - 2 * U * V / 3 - U / 3)
    eta += n * c * (V / r**4 - 2 * U * V / 3 - 7 * U / 3)
    if n == 0:
        eta = t / k - d * t / (c * k) - 2 * d * t * V / (3 * c * k) + d * V / phi
    elif n == 1:
        eta += U
    elif c == 1:
        eta = mp.nan
    else:
        eta += 13 * sin(k) / (3 * phi * cos(phi * sqrt(c - 1)) * sqrt(c - 1) ** 5)
        eta += 2 * U / 3 - V / r**4
    return {"y": y, "eta": eta}


# power_law_slab


def _polynomial(phi, terms):
    """y = sum(terms(A)[j] x^(2j)), with the largest A up to 1 that gives y(1) = 1."""

    def gap(w):
        return sum(terms(exp(-w))) - 1

    steps = [mpf(0), *(600 / mpf(1.1) ** j for j in range(120, -1, -1))]
    above = gap(steps[0]) > 0
    end = next((j for j, w in enumerate(steps) if (gap(w) > 0) != above), 0)
    if end == 0:
        return None
    a = terms(exp(-bisect(gap, steps[end - 1], steps[end])))
    eta = sum(2 * j * term for j, term in enumerate(a)) / phi**2
    return {"y": lambda x: sum(term * x ** (2 * j) for j, term in enumerate(a)), "eta": eta}


def power_series(order):
    def form(phi, n):
        # Picard's iteration on Y'' = Y^n in powers of x^2, with Y^n by the binomial series
        a = [mpf(1)]
        for size in range(1, order + 1):
            rate, power = [mpf(0)] * size, [mpf(1)] + [mpf(0)] * size
            for i in range(size):
                rate = [r + mp.binomial(n, i) * p for r, p in zip(rate, power, strict=False)]
                power = [sum(a[k] * power[j - k] for k in range(1, j + 1)) for j in range(size)]
            a = [mpf(1), *(r / ((2 * j + 1) * (2 * j + 2)) for j, r in enumerate(rate))]
        return _polynomial(
            phi, lambda A: [A * c * (phi**2 * A ** (n - 1)) ** j for j, c in enumerate(a)]
        )

    return form


def power_printed(phi, n, seventh=7):
    p = phi**2
    terms = {
        2: lambda A: [A, p * A**2 / 2, p**2 * A**3 / 12, p**3 * A**4 / 72, p**4 * A**5 / 504],
        0.5: lambda A: [
            A,
            p * sqrt(A) / 2,
            p**2 / 48,
            -(p**3) / (1440 * sqrt(A)),
            p**4 / (11520 * A),
        ],
        -1: lambda A: [
            A,
            p / (2 * A),
            -(p**2) / (24 * A**3),
            p**3 / (144 * A**5),
            -25 * p**4 / (8064 * A**seventh),
        ],
    }
    return _polynomial(phi, terms[n]) if n in terms else None


def power_as_computed(phi, n):
    return power_printed(phi, n, seventh=0) if n == -1 else None


# First and zero order in any shape


def first_order(phi, s):
    order = (s - 1) / 2

    def regular(z):
        return besseli(order, z) / z**order if z else 1 / (2**order * factorial(order))

    eta = (s + 1) * besseli(order + 1, phi) / (phi * besseli(order, phi))
    return {"u": lambda x: regular(phi * x) / regular(phi), "eta": eta}


def zero_order(phi, s, Bi=mp.inf):
    def shell(core, x):
        if x <= core or core == 0:
            return phi**2 * max(0, x - core) ** 2 / (2 * (s + 1))
        inner = log(x / core) if s == 1 else (x ** (1 - s) - core ** (1 - s)) / (1 - s)
        return phi**2 / (s + 1) * ((x**2 - core**2) / 2 - core ** (s + 1) * inner)

    def spare(core):
        return 1 - shell(core, mpf(1)) - phi**2 * (1 - core ** (s + 1)) / ((s + 1) * Bi)

    core = mpf(0) if spare(mpf(0)) >= 0 else bisect(spare, mpf(0), mpf(1))
    centre = 0 if core else spare(core)
    return {"u": lambda x: centre + shell(core, x), "eta": 1 - core ** (s + 1), "core": core}


def generalised(phi, s, rate, surface=1):
    pieces = [0, *(surface * mpf(4) ** -j for j in range(8, -1, -1))]
    with mp.workdps(20):
        area = quad(rate, pieces)
    return first_order(phi * rate(surface) / sqrt(2 * area), s)["eta"]


def _as_pellet(form):
    def scaled(phi, n, c_s):
        values = form(phi * c_s ** ((n - 1) / 2), mpf(2))
        u = values.pop("u")
        return {"c": lambda x: c_s * u(x), **values}

    return scaled


def pellet_hpm(phi, n, c_s, k, factor):
    """c0 + c1, from c1'' = phi^2 c0^n - factor c0'/x with c1 = 0 at both ends."""
    D = c_s - k

    def twice_integrated(x):
        terms = (
            mp.binomial(n, j) * k ** (n - j) * D**j * x ** (j + 2) / ((j + 1) * (j + 2))
            for j in range(n + 1)
        )
        return phi**2 * sum(terms) - (factor * D * x * log(x) if x else 0)

    def c(x):
        return k + D * x + twice_integrated(x) - x * twice_integrated(mpf(1))

    return {"c": c, "eta": 3 * slope(c, mpf(1)) / (phi**2 * c_s**n)}


def enzyme_first_order(phi, K, Bi, s):
    inner = first_order(phi / sqrt(K), s)
    surface = Bi / (Bi + slope(inner["u"], mpf(1)))
    eta = (s + 1) * Bi * (1 - surface) * (K + 1) / phi**2
    return {"u": lambda x: surface * inner["u"](x), "eta": eta, "surface": surface}


def enzyme_zero_order(phi, K, Bi, s):
    values = zero_order(phi, s, Bi)
    return {"u": values["u"], "eta": (K + 1) * values["eta"]}


def enzyme_generalised(phi, K, Bi, s):
    def uptake(v):
        modulus = phi * v / (K + v) / sqrt(2 * (v - K * log(1 + v / K)))
        return first_order(modulus, s)["eta"] * v / (K + v)

    v = bisect(lambda v: (s + 1) * Bi * (1 - v) - phi**2 * uptake(v), mpf(10) ** -25, mpf(1))
    return {"eta": (K + 1) * uptake(v), "surface": v}


def hicks_generalised(phi, gamma, beta, s):
    return {"eta": generalised(phi, s, lambda u: u * exp(gamma - gamma / (1 + beta * (1 - u))))}


# consecutive_reactions


def _sphere(p):
    return lambda x: (sinh(p * x) / x if x else p) / sinh(p)


def consecutive(form):
    def values(phi1, phi2, alpha1, alpha2, beta1, beta2, D):
        def isothermal(p, q):
            q += mpf(10) ** -25  # p = q is a removable singularity
            return _sphere(p), lambda x: D * p**2 * (_sphere(q)(x) - _sphere(p)(x)) / (p**2 - q**2)

        def prater(A, B):
            return lambda x: (beta1 + beta2 * D) * (1 - A(x)) - beta2 * B(x)

        A0, B0 = isothermal(phi1, phi2)
        T0, F2 = prater(A0, B0), _sphere(phi2)
        k, w = T0(0), A0(0)
        if form == "mean_temperature":
            T = T0(1 - ((1 - sqrt(mpf(3) / 5)) ** -2 + (phi1 / log(1.5)) ** 2) ** -0.5)
            A, B = isothermal(
                phi1 * exp(alpha1 * T / (2 + 2 * T)), phi2 * exp(alpha2 * T / (2 + 2 * T))
            )
        elif form == "hpm_printed":
            q = alpha1 * k * w
            bracket = D * phi1**2 / phi2**2 * q * (w - 1 + 1 / (1 + k)) - alpha2 * k / (1 + k) * B0(
                0
            )
            A, B = (lambda x: A0(x) + q * (A0(x) - 1)), (lambda x: B0(x) + bracket * (1 - F2(x)))
            n = k * (alpha1 * beta1 * phi1**2 * w + alpha2 * beta2 * phi2**2 * B0(0))
            n /= 1 + beta1 + beta2 * D + D - beta1 * w

            def printed(x):
                first = beta1 * q * (1 - A0(x) - phi1**2 * (1 - x**3 * A0(x)) / 6)
                second = beta2 * bracket * (phi2**2 * (1 - x**2) / 6 - 1 + F2(x))
                return T0(x) + first + second + n * (1 - x**2) / 6
        else:
            theta = k / (1 + k) if form == "hpm" else 0
            q1, q2 = alpha1 * theta * w, alpha2 * theta * B0(0)
            A, B = (
                (lambda x: A0(x) + q1 * (A0(x) - 1)),
                (lambda x: (1 + q1) * B0(x) + q2 * (F2(x) - 1)),
            )
        flux = slope(A, mpf(1))
        outputs = {"eta": 3 * flux / phi1**2, "selectivity": -slope(B, mpf(1)) / (D * flux)}
        return {"A": A, "B": B, "T": printed if form == "hpm_printed" else prater(A, B), **outputs}

    return values


# bubble_absorption


def _bubble(M, Omega, alpha, beta):
    n = Omega / (1 + Omega)
    bulk = alpha * n - 1 - 1 / Omega - 1 / (3 * Omega**2)
    return n, bulk, M**2 * bulk + n * beta


def bubble_hpm(M, rq, Omega, alpha, beta, u0, printed=False):
    """In v = (x + Omega) a, with each constant found from its boundary condition."""
    n, bulk, M1 = _bubble(M, Omega, alpha, beta)
    K, R = (M / n) ** 2, 1 + Omega
    c = (n * beta * u0 * R + Omega / R - M1 * Omega) / (1 - 1 / R + M1)

    def P(x):
        return K * (Omega * x**2 / 2 + c * x**3 / 6)

    d = (K * (Omega + c / 2) + (M1 - 1 / R) * P(1)) / (1 - 1 / R + M1)
    slip = K * M**2 * Omega * R * (3 * Omega + 1) * (bulk**2 - bulk) / (3 * (Omega + M1 * R) ** 2)

    def a(x):
        return (Omega + c * x + P(x) - (d + printed * slip) * x) / (x + Omega)

    def b(x):
        return 1 + (P(x) / (x + Omega) - P(1) / R) / rq

    return {"a": a, "b": b, "E": (1 + c + d) / R if printed else -n * slope(a, 0)}


def van_krevelen(M, rq, Omega, alpha, beta, u0, printed=False):
    n, _, M1 = _bubble(M, Omega, alpha, beta)
    h = M1 - 1 / (1 + Omega)

    def film(s):
        k = M * s / n
        den = k * cosh(k) + h * sinh(k)
        a_L = n * (k + beta * u0 * sinh(k)) / den
        feed = beta * u0 * (1 / n if printed else k)
        return 1 / (1 + Omega) + n * (k * (k * sinh(k) + h * cosh(k)) - feed) / den, a_L

    s = bisect(lambda s: rq * (1 - s**2) + 1 - sum(film(s)), mpf(10) ** -12, 1 + 1 / M)
    (E, a_L), k = film(s), M * s / n

    def a(x):
        return (Omega * sinh(k * (1 - x)) + (1 + Omega) * a_L * sinh(k * x)) / (
            (x + Omega) * sinh(k)
        )

    def b(x):
        return (a(x) - 1 + rq * s**2 + E * x * (1 + Omega) / (x + Omega)) / rq

    return {"E": E} if printed else {"a": a, "b": b, "E": E}


# volatile_absorption


def volatile_hpm(M, rq, alpha, beta, u0, gamma, b_G):
    g, m, M1 = gamma * (1 - b_G), M / sqrt(rq), M**2 * (alpha - 1) + beta

    def b(x):
        return (m * cosh(m * x) + g * sinh(m * x)) / (m * cosh(m) + g * sinh(m))

    c4 = 1 - rq * b(0)
    c3 = (beta * u0 - rq * slope(b, mpf(1)) - M1 * (rq + c4)) / (1 + M1)
    return {"a": lambda x: rq * b(x) + c3 * x + c4, "b": b, "E": -rq * g * b(0) - c3}


def volatile_homotopy(M, rq, alpha, beta, u0, gamma, b_G):
    g, M1 = gamma * (1 - b_G), M**2 * (alpha - 1) + beta
    s = (M1 - beta * u0) / (1 + M1)

    def P(x):  # the rate M^2 a0 b0, integrated twice
        return M**2 * (x**2 / 2 + (g - s) * x**3 / 6 - g * s * x**4 / 12) / (1 + g)

    E = findroot(lambda E: E - slope(P, mpf(1)) - M1 * (1 - E + P(mpf(1))) + beta * u0, (0, 1))
    return {
        "a": lambda x: 1 - E * x + P(x),
        "b": lambda x: (1 + g * x) / (1 + g) * (1 - P(mpf(1)) / rq) + P(x) / rq,
        "E": E,
    }


def volatile_limit(M, rq, alpha, beta, u0, gamma, b_G):
    if (gamma * (1 - b_G), alpha, beta) != (0, 1, 0):
        return None

    def R(x):
        return (1 + rq) * x**4 / 24 - rq * x**3 / 6 - x**2 / 4

    def a(x):
        return 1 + M**2 * x * (x / 2 - 1) + M**4 / rq * (R(x) + (1 + rq) * x / 3)

    def b(x):
        return 1 + M**2 * (x**2 - 1) / (2 * rq) + M**4 / rq**2 * (R(x) - R(mpf(1)))

    return {"a": a, "b": b, "E": -slope(a, 0)}


# Boundary layers, the tube, the egg shell and the double layer


def pohlhausen(fw):
    """The wall's shear 2/delta feeds the momentum thickness 37 delta/315, and the suction."""
    delta = bisect(lambda d: 2 / d - (37 * d / 315 + fw) / 2, mpf("1e-3"), mpf(100))

    def velocity(x):
        return 2 * x / delta - 2 * (x / delta) ** 3 + (x / delta) ** 4

    return {"f": lambda x: fw + quad(velocity, [0, min(x, delta)]) + max(x - delta, 0)}


def exponential_layer(fw, a):
    return {"f": lambda x: fw + x - (1 - exp(-a * x)) / a}


def exponential_wedge(beta, fw):
    """Shear a, displacement 1/a and momentum thickness 1/(2a), in the momentum integral."""
    a = bisect(lambda a: a - fw - beta / a - (1 + beta) / (2 * a), mpf("1e-3"), mpf(100))
    return exponential_layer(fw, a)


def thwaites(beta, fw):
    m = beta / (2 - beta)  # the stream goes as x^m
    theta = sqrt(mpf("0.45") / (1 + 5 * m) * (1 + m) / 2)
    shear = (mpf("0.45") * m / (1 + 5 * m) + mpf("0.09")) ** mpf("0.62") / theta
    return None if fw else {"momentum": theta, "shear": shear}


def plug(Da, n):
    return exp(-Da) if n == 1 else (1 + (n - 1) * Da) ** (1 / (1 - n))


def plug_flow(Da, Pe, n):
    def c(x):
        return plug(Da * x, n) if (1 - n) * Da * x < 1 else mpf(0)

    return {"c": c, "conversion": 1 - c(1)}


def stirred_tank(Da, Pe, n):
    mixed = bisect(lambda c: 1 - c - Da * c**n, mpf(0), mpf(1))
    return {"c": lambda x: mixed}


def small_dispersion(Da, Pe, n):
    if (1 - n) * Da >= 1:
        return None
    c = plug(Da, n)
    outlet = c + n * Da * c**n * log(1 / c) / Pe
    return {"outlet": outlet, "conversion": 1 - outlet}


def thin_shell(phi, a, Dc, kc, n):
    modulus = phi * (1 - a**3 + kc * a**3) / 3 * sqrt((n + 1) / 2)
    return {"eta": sinh(modulus) / cosh(modulus) / modulus}


def inert_core(phi, a, Dc, kc, n):
    def shell(r):
        return (phi * a * cosh(phi * (r - a)) + sinh(phi * (r - a))) / r

    return {"u": lambda x: shell(max(x, a)) / shell(mpf(1))}


def plane_double_layer(psi0, R):
    def psi(x):
        t = (exp(psi0 / 2) - 1) / (exp(psi0 / 2) + 1) * exp(-x)
        return 2 * log((1 + t) / (1 - t))

    return {"psi": psi, "charge": -slope(psi, 0)}


def loeb(psi0, R):
    return {"charge": 2 * sinh(psi0 / 2) + 4 / R * sinh(psi0 / 4) / cosh(psi0 / 4)}


FORMS = {
    "blasius": {
        "pohlhausen": pohlhausen,
        "asymptotic_suction": lambda fw: exponential_layer(fw, fw / 2) if fw > 0 else None,
    },
    "falkner_skan": {"exponential": exponential_wedge, "thwaites": thwaites},
    "axial_dispersion": {
        "plug_flow": plug_flow,
        "stirred_tank": stirred_tank,
        "small_dispersion": small_dispersion,
    },
    "egg_shell": {"thin_shell": thin_shell, "inert_core": inert_core},
    "gouy_chapman": {
        "debye_huckel": lambda psi0, R: {"psi": lambda x: psi0 * R * exp(-x) / (R + x)},
        "plane": plane_double_layer,
        "loeb": loeb,
    },
    "nonisothermal_slab": {
        "hpm": slab_hpm,
        "hpm_printed": slab_printed,
        "hpm_quadratic": slab_quadratic,
    },
    "power_law_slab": {
        "hpm": power_series(4),
        "hpm_printed": power_printed,
        "hpm_as_computed": power_as_computed,
        "hpm_order6": power_series(6),
        "hpm_order8": power_series(8),
    },
    "spherical_pellet": {
        "zero_order": _as_pellet(zero_order),
        "first_order": _as_pellet(first_order),
    },
    "consecutive_reactions": {
        form: consecutive(form)
        for form in ("zeroth_order", "hpm", "hpm_printed", "mean_temperature")
    },
    "bubble_absorption": {
        "hpm": bubble_hpm,
        "hpm_printed": lambda **point: bubble_hpm(**point, printed=True),
        "van_krevelen": van_krevelen,
        "van_krevelen_printed": lambda **point: van_krevelen(**point, printed=True),
    },
    "volatile_absorption": {
        "hpm": volatile_hpm,
        "hpm_printed": volatile_hpm,
        "limiting_case": volatile_limit,
        "homotopy": volatile_homotopy,
    },
    "weisz_hicks": {
        "isothermal": lambda phi, gamma, beta, s: first_order(phi, s),
        "generalised_thiele": hicks_generalised,
    },
    "michaelis_menten": {
        "first_order": enzyme_first_order,
        "zero_order": enzyme_zero_order,
        "generalised_thiele": enzyme_generalised,
    },
    "langmuir_hinshelwood": {
        "generalised_thiele": lambda phi, K, s: {
            "eta": generalised(phi, s, lambda u: u * ((1 + K) / (1 + K * u)) ** 2)
        },
    },
}
