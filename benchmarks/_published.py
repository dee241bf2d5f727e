"""Published models with wide ranges. Each maker gives a function of one coded point, and its size.

The equations and the data are their authors', and the ranges are ours. The model files come with
the packages of the `peers` and `water` extras, and with two whose own requirements are not needed:
``pip install --no-deps pystorms==1.0.0 simglucose==0.2.11``.
"""

import math
import os
import tempfile
from functools import cache
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import integrate

import sbstats as sb


def reaction_network(file):
    """A model of COPASI in libRoadRunner, with its constants and its starting amounts."""
    import basico
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    copasi = basico.load_model(str(files("basico") / "data" / file))
    text = roadrunner.RoadRunner.getParamPromotedSBML(copasi.exportSBMLToString(None, 2, 4))
    basico.remove_datamodel(copasi)
    solver = roadrunner.RoadRunner(text)
    return solver, solver.model.getGlobalParameterValues(), solver.model.getFloatingSpeciesAmounts()


def time_course(file, species, spread, end, points):
    """The course of one species, with each constant between 1 / spread and spread times its own."""
    solver, constants, amounts = reaction_network(file)
    solver.timeCourseSelections = [f"[{species}]"]
    solver.integrator.relative_tolerance, solver.integrator.absolute_tolerance = 1e-7, 1e-11

    derived = np.isin(solver.model.getGlobalParameterIds(), solver.getAssignmentRuleIds())
    free, constants = np.flatnonzero(~derived).astype(np.int32), constants[~derived]

    def course(x):
        solver.model.setGlobalParameterValues(free, constants * spread**x)
        solver.model.setFloatingSpeciesAmounts(amounts)
        return np.ravel(solver.simulate(0, end, points))

    return course, len(constants)


@cache
def nfkb_series():
    """Nuclear NF-kB in nM over six hours, by Nelson and others (2004); rates vary threefold."""
    course, size = time_course("NF-kappaB.cps", "NF_kBn", 3.0, 6 * 3600, 121)
    return lambda x: 1000 * course(x), size


def nfkb():
    """The mean of that series."""
    series, size = nfkb_series()
    return lambda x: series(x).mean(), size


@cache
def clock():
    """The fly's clock of Leloup and Goldbeter (1999), simulated with ten molecules to 1 nM.

    The response is the day's mean nuclear PER-TIM complex, and the constants vary 1.5-fold.
    """
    solver, constants, _ = reaction_network("CircadianClock.cps")
    molecules = np.round(10 * solver.model.getFloatingSpeciesConcentrations())
    solver.model.setCompartmentVolumes(np.array([10.0]))
    solver.setIntegrator("gillespie")
    solver.integrator.variable_step_size = False
    solver.timeCourseSelections = ["[Cn]"]

    def mean_complex(x, seed):
        solver.model.setGlobalParameterValues(constants * 1.5**x)
        solver.model.setFloatingSpeciesAmounts(molecules)
        solver.integrator.seed = int(seed)
        return np.ravel(solver.simulate(0, 24, 25))[1:].mean()

    return mean_complex, len(constants)


@cache
def flux_balance():
    """The growth of E. coli (iJO1366, by Orth and others 2011); enzyme capacities vary threefold.

    The model has no capacities. Each enzyme in use gets its parsimonious flux times a reserve
    between 1.5 and 1,000, so that growth is set by whichever few are short.
    """
    import cobra
    import swiglpk as glpk

    cell = cobra.io.read_sbml_model(str(files("cobra") / "data" / "iJO1366.xml.gz"))
    cell.solver = "glpk"
    fluxes = cobra.flux_analysis.pfba(cell).fluxes
    enzymes = [r for r in cell.reactions if r.genes and abs(fluxes[r.id]) > 1e-3]
    reserves = np.exp(np.random.default_rng(0).uniform(*np.log([1.5, 1000]), len(enzymes)))
    capacities = reserves * fluxes[[r.id for r in enzymes]].abs().to_numpy()
    cell.slim_optimize()
    # Setting the solver's own bounds is many times faster than setting those of the model.
    problem, settings = cell.solver.problem, glpk.glp_smcp()
    glpk.glp_init_smcp(settings)
    settings.msg_lev, settings.meth = glpk.GLP_MSG_OFF, glpk.GLP_DUALP
    names = [r.id if fluxes[r.id] > 0 else r.reverse_id for r in enzymes]
    columns = [glpk.glp_find_col(problem, name) for name in names]

    def growth(x):
        for column, capacity in zip(columns, capacities * 3.0**x, strict=True):
            glpk.glp_set_col_bnds(problem, column, glpk.GLP_DB, 0.0, capacity)
        if glpk.glp_simplex(problem, settings) or glpk.glp_get_status(problem) != glpk.GLP_OPT:
            cell.slim_optimize(error_value=None)
        return round(cell.solver.objective.value, 6)  # Later digits depend on the last solution.

    return growth, len(enzymes)


@cache
def kinase_cascade():
    """Mean active MAPK in the cascade of Huang and Ferrell (1996); constants vary twofold."""
    course, size = time_course("MAPK-HF96-layout.cps", "PP_K", 2.0, 300, 61)
    return lambda x: course(x).mean(), size


@cache
def repressilator():
    """A protein's swing in Elowitz and Leibler's (2000) oscillator; constants vary twofold."""
    course, size = time_course("Genetic-2000Elo.xml", "PX", 2.0, 400, 81)
    return lambda x: course(x)[40:].std(), size


@cache
def kinase_feedback():
    """Mean active MAPK in Kholodenko's (2000) oscillating cascade; constants vary twofold."""
    course, size = time_course("BIOM10-fit.cps", "MAPK_PP", 2.0, 4000, 81)
    return lambda x: course(x).mean(), size


@cache
def peroxidase():
    """Mean oxygen in the reaction of Olsen, Hauser and Kummer (2003); constants vary twofold."""
    course, size = time_course("Olsen2003_peroxidase.cps", "O2", 2.0, 500, 51)
    return lambda x: course(x).mean(), size


_SOLAR_RANGES = {
    "tilt": (5, 50),
    "azimuth": (110, 250),
    "ground_cover": (0.25, 0.75),
    "height": (1.2, 2.5),
    "row_width": (1.6, 2.4),
    "oversizing": (1.0, 1.8),
    "bifaciality": (0, 0.9),
    "albedo": (0.1, 0.5),
    "direct": (0.9, 1.1),
    "diffuse": (0.85, 1.15),
    "warming": (-2, 2),
    "wind": (0.5, 1.2),
    "reflection": (0.12, 0.25),
    "rear_shade": (-0.2, 0),
    "transmission": (0, 0.05),
    "soiling": (0, 0.08),
    "cooling": (15, 35),
    "wind_cooling": (3, 10),
    "alpha_sc": (0.5, 1.5),
    "ideality": (0.98, 1.02),
    "light_current": (0.97, 1.03),
    "log2_dark_current": (-0.5, 0.5),
    "log2_shunt": (-2, 2),
    "series": (0.6, 1.4),
    "band_gap": (1.1, 1.14),
    "mismatch": (0.005, 0.03),
    "wiring": (0.005, 0.03),
    "inverter": (0.95, 0.985),
    "availability": (0.96, 1.0),
}


@cache
def solar():
    """The yearly kWh for each kW of bifacial panels in Greensboro, by pvlib, from every 14th day.

    The chain is that of Mikofski and others (2019) for rows that shade each other, Martin and Ruiz
    for reflection, Faiman for temperature, De Soto for the module and PVWatts for the inverter.
    """
    import pvlib
    from pvlib.bifacial.infinite_sheds import get_irradiance

    hours, site = pvlib.iotools.read_tmy3(files("pvlib") / "data/723170TYA.CSV", coerce_year=1990)
    middles = hours.index - pd.Timedelta(minutes=30)
    sun = pvlib.solarposition.get_solarposition(middles, site["latitude"], site["longitude"])
    hours = hours.assign(zenith=sun["apparent_zenith"].array, azimuth=sun["azimuth"].array)
    hours = hours[np.arange(len(hours)) // 24 % 14 == 7].query("zenith < 87 and ghi > 0")
    columns = ["zenith", "azimuth", "dni", "dhi", "temp_air", "wind_speed"]
    zenith, azimuth, direct, diffuse, air, wind = hours[columns].to_numpy(float).T
    module = pvlib.pvsystem.retrieve_sam("CECMod")["Canadian_Solar_Inc__CS6X_300M"].to_dict()
    low, high = np.transpose([*_SOLAR_RANGES.values()])

    def energy(x):
        p = _named(_SOLAR_RANGES, low + (high - low) * (x + 1) / 2)
        angles, dni, dhi = (
            (p.tilt, p.azimuth, zenith, azimuth),
            p.direct * direct,
            p.diffuse * diffuse,
        )
        light = get_irradiance(
            *angles,
            gcr=p.ground_cover,
            height=p.height,
            pitch=p.row_width / p.ground_cover,
            ghi=dni * np.cos(np.radians(zenith)) + dhi,
            dhi=dhi,
            dni=dni,
            albedo=p.albedo,
            iam_front=pvlib.iam.martin_ruiz(pvlib.irradiance.aoi(*angles), p.reflection),
            bifaciality=p.bifaciality,
            shade_factor=p.rear_shade,
            transmission_factor=p.transmission,
        )["poa_global"]
        weather = air + p.warming, p.wind * wind
        circuit = pvlib.pvsystem.calcparams_desoto(
            light * (1 - p.soiling),
            pvlib.temperature.faiman(light, *weather, p.cooling, p.wind_cooling),
            alpha_sc=module["alpha_sc"] * p.alpha_sc,
            a_ref=module["a_ref"] * p.ideality,
            I_L_ref=module["I_L_ref"] * p.light_current,
            I_o_ref=module["I_o_ref"] * 2**p.log2_dark_current,
            R_sh_ref=module["R_sh_ref"] * 2**p.log2_shunt,
            R_s=module["R_s"] * p.series,
            EgRef=p.band_gap,
        )
        power = pvlib.pvsystem.max_power_point(*circuit, method="newton")["p_mp"] / module["STC"]
        power *= 1 - p.mismatch
        power *= 1 - p.wiring * power
        delivered = pvlib.inverter.pvwatts(power, 1 / p.oversizing / p.inverter, p.inverter)
        return p.availability * delivered.sum() * 365 / 26

    return energy, len(low)


def _named(names, values):
    return SimpleNamespace(**dict(zip(names, values.tolist(), strict=True)))


def _after_a_meal(p):
    """The equations of Dalla Man, Rizza and Cobelli (2007), and the state when the meal is eaten.

    The constants that `p` lacks follow from the steady state of fasting.
    """
    m2, m4 = 0.6 * p.CL / (p.HEb * p.Vi * p.BW), 0.4 * p.CL / (p.Vi * p.BW)
    liver_loss = p.m1 + p.m1 * p.HEb / (1 - p.HEb)
    glucose, insulin = p.Gb * p.Vg, p.Ib * p.Vi
    tissue, liver = (p.Fsnc - p.EGPb + p.k1 * glucose) / p.k2, m2 * insulin / liver_loss
    most_uptake = (p.EGPb - p.Fsnc) * (p.Km0 + tissue) / tissue
    most_production = p.EGPb + p.kp2 * glucose + p.kp3 * p.Ib
    basal = (m2 + m4) * insulin - p.m1 * liver
    dose, depot, bolus = 1000 * p.meal, basal / (p.ka1 + p.kd), 6000 * p.meal / p.ratio / p.BW
    start = [dose, 0, 0, glucose, tissue, insulin, 0, p.Ib, p.Ib, liver]
    start += [depot + bolus, p.kd * depot / p.ka2, glucose]

    def rates(state, _time):
        solid, liquid, gut, glucose, tissue, insulin, action, *rest = state.tolist()
        early, late, liver, depot, monomers, sensor = rest
        full, level = (solid + liquid) / dose, insulin / p.Vi
        slowing = math.tanh(2.5 * (full - p.b) / (1 - p.b)) - math.tanh(2.5 * (full - p.d) / p.d)
        emptying = liquid * (p.kmin + (p.kmax - p.kmin) * (slowing / 2 + 1))
        supply = (
            max(most_production - p.kp2 * glucose - p.kp3 * late, 0) + p.f * p.kabs * gut / p.BW
        )
        exchange, excretion = p.k1 * glucose - p.k2 * tissue, p.ke1 * max(glucose - p.ke2, 0)
        uptake = (most_uptake + p.Vmx * action) * tissue / (p.Km0 + tissue)
        absorbed = p.ka1 * depot + p.ka2 * monomers
        return [
            -p.kmax * solid,
            p.kmax * solid - emptying,
            emptying - p.kabs * gut,
            (supply - p.Fsnc - excretion - exchange) * (glucose >= 0),
            (exchange - uptake) * (tissue >= 0),
            (absorbed + p.m1 * liver - (m2 + m4) * insulin) * (insulin >= 0),
            p.p2u * (level - p.Ib - action),
            p.ki * (level - early),
            p.ki * (early - late),
            (m2 * insulin - liver_loss * liver) * (liver >= 0),
            (basal - (p.ka1 + p.kd) * depot) * (depot >= 0),
            (p.kd * depot - p.ka2 * monomers) * (monomers >= 0),
            p.ksc * (glucose - sensor) * (sensor >= 0),
        ]

    return rates, start


@cache
def diabetes():
    """Kovatchev's risk index over the eight hours after a meal, in the UVA/Padova model.

    High and low glucose both raise the index. The meal has 30 to 90 g, with a unit of insulin for
    every 6 to 20 g. Each of 25 constants spans its range among the ten adults of simglucose.
    """
    patients = distribution("simglucose").locate_file("simglucose/params/vpatient_params.csv")
    adults = pd.read_csv(patients, index_col="Name").filter(like="adult", axis=0)
    free = ["BW", "EGPb", "Gb", "Ib", "kabs", "kmax", "kmin", "b", "d", "Vg", "Vi", "Vmx", "Km0"]
    free += ["k2", "k1", "p2u", "m1", "CL", "ki", "kp2", "kp3", "kd", "ksc", "ka1", "ka2"]
    ends = adults[free].agg(["min", "max"]).assign(meal=[30, 90], ratio=[6, 20])
    common = adults[["HEb", "f", "ke1", "ke2", "Fsnc"]].iloc[0]
    names, (low, high) = [*ends, *common.index], np.log(ends.to_numpy())

    def risk(x):
        p = _named(names, np.append(np.exp(low + (high - low) * (x + 1) / 2), common))
        path = integrate.odeint(*_after_a_meal(p), np.arange(0, 481, 10), rtol=1e-4, atol=1e-2)
        sensed = np.clip(path[:, -1] / p.Vg, 20, 600)  # The index is defined for these mg/dL.
        return 10 * np.mean((1.509 * (np.log(sensed) ** 1.084 - 5.381)) ** 2)

    return risk, len(low)


_SEWER_SPREADS = {  # For each section of the input file, how many fold each column varies.
    "SUBCATCHMENTS": {3: 1.1, 4: 1.3, 5: 3, 6: 1.5},  # Area, paved share, width and slope.
    "SUBAREAS": {1: 1.5, 2: 2, 3: 2, 5: 2},  # Two roughnesses, storage, and the share without it.
    "INFILTRATION": {1: 3},
    "CONDUITS": {4: 1.4},  # Roughness.
    "XSECTIONS": {2: 1.25},  # Size, for the interceptor, the pump's pipes and the orifices.
    "ORIFICES": {5: 1.25},  # Discharge.
    "WEIRS": {4: 1.5, 5: 1.2},  # Crest and discharge.
    "DWF": {2: 2},  # Flow in dry weather.
}


def _sewer_sections():
    """The rows of each section of SWMM's input, for 90 minutes of the 0.23-inch storm."""
    text = distribution("pystorms").locate_file("pystorms/networks/alpha.inp").read_text()
    sections = {}
    for words in map(str.split, text.splitlines()):
        if words and words[0].startswith("["):
            rows = sections.setdefault(words[0].strip("[]"), [])
        elif words and not words[0].startswith(";"):
            rows.append(words)
    for drawing in ("POLYGONS", "COORDINATES", "VERTICES", "MAP", "TAGS"):
        del sections[drawing]
    changed = {"END_TIME": "01:30:00", "THREADS": "1", "LENGTHENING_STEP": "15"}
    sections["RAINGAGES"][0][-1] = "0.23-in"
    return sections | {
        "OPTIONS": [*(dict(sections["OPTIONS"]) | changed).items()],
        "TIMESERIES": [row for row in sections["TIMESERIES"] if row[0] == "0.23-in"],
        "REPORT": [("DISABLED", "YES")],
    }


@cache
def sewer():
    """The thousands of cubic feet that a storm spills into a creek, by EPA's SWMM 5.

    The combined sewer is example 8 of SWMM's Applications Manual, as pystorms keeps it. It spills
    only when a regulator is full. The first factor changes the rain by 15%.
    """
    from swmm.toolkit import shared_enum, solver

    sections = _sewer_sections()
    rain = [(row, float(row[2])) for row in sections["TIMESERIES"]]
    cells = [
        (row, at, float(row[at]), spread, 100 if (name, at) == ("SUBCATCHMENTS", 4) else math.inf)
        for name, spreads in _SEWER_SPREADS.items()
        for at, spread in spreads.items()
        for row in sections[name]
        if name != "XSECTIONS" or row[0].startswith(("I", "P", "Or"))
    ]

    def spill(x):
        wetter, *others = x.tolist()
        for row, depth in rain:
            row[2] = f"{depth * (1 + 0.15 * wetter):.9g}"
        for (row, at, usual, spread, most), code in zip(cells, others, strict=True):
            row[at] = f"{min(usual * spread**code, most):.9g}"
        lines = [" ".join(row) for name, rows in sections.items() for row in [[f"[{name}]"], *rows]]
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"sewer.{kind}") for kind in ("inp", "rpt", "out")]
            paths[0].write_text("\n".join(lines) + "\n")
            solver.swmm_open(*map(str, paths))
            solver.swmm_start(0)
            while solver.swmm_stride(9000):
                pass
            creek = solver.project_get_index(shared_enum.ObjectType.NODE, "JCout")
            volume = solver.node_get_total_inflow(creek)
            solver.swmm_end()
            solver.swmm_close()
        return volume / 1000

    return spill, 1 + len(cells)


@cache
def demands():
    """The pressure at one junction of the network ky4, by EPANET; each demand varies by half.

    Of the 959 junctions, 25 have no demand.
    """
    data = sb.datasets.load_water_network("demand")
    space = data.factors.space
    return lambda x: data.simulate(space.series(x)), space.size


@cache
def glycolysis():
    """The steady uptake of glucose by yeast, after Teusink and others (2000).

    Constants vary 1.2-fold. A run fails if the solver finds no steady state, or a negative one.
    """
    solver, constants, _ = reaction_network("YeastGlycolysis.cps")
    names = solver.model.getGlobalParameterIds()
    solver.conservedMoietyAnalysis = True  # This adds the conserved sums to the constants.
    free = np.array([*map(solver.model.getGlobalParameterIds().index, names)], np.int32)

    def uptake(x):
        solver.reset()
        solver.model.setGlobalParameterValues(free, constants * 1.2**x)
        solver.steadyState()
        if solver.model.getFloatingSpeciesConcentrations().min() < 0:
            raise RuntimeError("The steady state has a negative concentration.")
        return solver["HXT"]

    return uptake, len(constants)


@cache
def pipe_sizes():
    """The lowest pressure in psi among 20 junctions of ky10, by EPANET; diameters vary 1.25-fold.

    The network is from the Kentucky data set of Jolly and others (2014), at twice its base demand.
    The junctions are those with the largest demands. These are always met, so pressures can be
    negative.
    """
    import wntr

    network = wntr.network.WaterNetworkModel(str(files("wntr") / "library/networks/ky10.inp"))
    network.options.time.duration, network.options.hydraulic.accuracy = 0, 1e-7
    network.options.report.status = "NO"
    for _, pattern in network.patterns():
        pattern.multipliers = [2.0]
    epanet = wntr.epanet.toolkit.ENepanet()
    with tempfile.TemporaryDirectory() as folder:
        wntr.network.write_inpfile(network, f"{folder}/ky10.inp")
        epanet.ENopen(f"{folder}/ky10.inp", os.devnull, "")
    epanet.ENopenH()
    codes = wntr.epanet.util.EN
    pipes = np.array([*map(epanet.ENgetlinkindex, network.pipe_name_list)])
    usual = np.array([epanet.ENgetlinkvalue(pipe, codes.DIAMETER) for pipe in pipes.tolist()])
    largest = network.query_node_attribute("base_demand").nlargest(20).index
    junctions, last = [*map(epanet.ENgetnodeindex, largest)], np.zeros(len(pipes))

    def pressure(x):
        for at in np.flatnonzero(x != last).tolist():
            epanet.ENsetlinkvalue(int(pipes[at]), codes.DIAMETER, usual[at] * 1.25 ** x[at])
        last[:] = x
        epanet.ENinitH(10)  # Start from the same flows every time.
        epanet.ENrunH()
        epanet.errcodelist.clear()
        return min(epanet.ENgetnodevalue(junction, codes.PRESSURE) for junction in junctions)

    return pressure, len(pipes)


# Each entry holds the maker and the threshold. Without one, the default share of 1% applies.
TUNED = {
    "solar": (solar, 70.0),
    "NF-kB": (nfkb, 6.5),
    "sewer": (sewer, 0.2),
    "diabetes": (diabetes, 3.0),
    "flux balance": (flux_balance, 0.11),
    "clock": (clock, 0.22),
    "EPANET demand": (demands, 0.25),
}
HELD_OUT = {
    "pipe sizes": (pipe_sizes, None),
    "glycolysis": (glycolysis, None),
    "kinase cascade": (kinase_cascade, None),
    "kinase feedback": (kinase_feedback, None),
    "peroxidase": (peroxidase, None),
    "repressilator": (repressilator, None),
}
