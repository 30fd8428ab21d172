"""The options of `gpu-pot fit`: how to fit."""

import click

from ..estimators.censored.likelihood import NORMALISERS
from ..estimators.choice import AUTOMATIC
from ..estimators.estimator import Estimator
from ..estimators.score_weights import BUILT_IN as WEIGHTS
from ..optimise.optimiser import Optimiser
from ..options import JACKKNIFE_BLOCKS, STANDARD_ERRORS
from .extensions import RegisteredName
from .options import COUNT, assignments, choice, group, model_options, process_option, run_options

_event_options = group(
    click.option(
        "--method",
        type=RegisteredName(Estimator, AUTOMATIC),
        default=AUTOMATIC,
        show_default=True,
        help="The estimator. With auto, the summary says which was chosen and why.",
    ),
    click.option(
        "--threshold",
        type=float,
        metavar="U",
        help="Of the risk, on the unit Pareto scale: 100 is the 1-in-100-step level, not 100 mm.",
    ),
    click.option(
        "--quantile", type=float, metavar="Q", help="Of the risk, in place of --threshold."
    ),
)

_margin_options = group(
    click.option(
        "--margins",
        type=choice("ranks", "gpd", "pareto", "log-pareto"),
        help="How to reach the unit Pareto scale. The last two say that the data is on it, or on "
        "its log.  [default: ranks]",
    ),
    click.option(
        "--tail-quantile", type=float, metavar="Q", help="Where GPD tails start.  [default: 0.95]"
    ),
    click.option("--common-shape", is_flag=True, help="One shape for all the GPD tails."),
    click.option(
        "--tail-threshold",
        metavar="FORMULA",
        help="Pool the tails' threshold over sites and times, such as '~ elev_m + s(lon, lat)'.",
    ),
    click.option("--tail-scale", metavar="FORMULA", help="Likewise for the log of their scale."),
    click.option("--tail-shape", metavar="FORMULA", help="Likewise for their shape."),
    click.option(
        "--covariates",
        multiple=True,
        metavar="FILE",
        help="A table by date, year or step, for those formulas. Columns of --sites serve too.",
    ),
    click.option(
        "--steps-per-year",
        type=float,
        metavar="N",
        help="For answers in years.  [default: from the dates]",
    ),
)

_estimator_options = group(
    click.option(
        "--weights",
        type=choice(*WEIGHTS),
        default="w1",
        show_default=True,
        help="The weights of the score.",
    ),
    click.option(
        "--neighbors",
        type=COUNT,
        metavar="M",
        help="Use Vecchia's approximation, with each site conditioned on this many.",
    ),
    click.option(
        "--group-size",
        type=int,
        metavar="M",
        help="The sites in each group of the composite method.  [default: 2]",
    ),
    click.option(
        "--likelihood",
        type=choice(*NORMALISERS),
        default="conditional",
        show_default=True,
        help="The form of the censored likelihood.",
    ),
)

_error_options = group(
    click.option(
        "--stderr",
        type=choice(*STANDARD_ERRORS, "none"),
        default="sandwich",
        show_default=True,
        help="How to find standard errors.",
    ),
    click.option(
        "--jackknife-blocks",
        type=int,
        default=JACKKNIFE_BLOCKS,
        metavar="N",
        show_default=True,
        help="The parts of the record that the jackknife leaves out in turn.",
    ),
    click.option(
        "--block", metavar="SPAN", help="Rows this close may depend on each other, such as 5 or 3d."
    ),
    click.option(
        "--decluster", metavar="SPAN", help="Keep only the peak of exceedances this close."
    ),
)

_search_options = group(
    click.option(
        "--starts", type=COUNT, default=1, metavar="N", help="Try this many starting values."
    ),
    click.option(
        "--points", type=COUNT, metavar="N", help="The least mean points for an integral."
    ),
    click.option(
        "--replicates", type=COUNT, default=1, metavar="N", help="Average this many censored fits."
    ),
    click.option(
        "--optimiser",
        type=RegisteredName(Optimiser),
        default="quasi-newton",
        show_default=True,
        help="The way downhill. scipy is L-BFGS-B, as a check on the default.",
    ),
    run_options,
    click.option(
        "--workers", type=COUNT, metavar="N", help="Spread independent fits over local processes."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Spread them over a Dask cluster."),
    click.option(
        "--checkpoint", metavar="FILE", help="Record finished parts here, and resume from them."
    ),
)

_output_options = group(
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option("--out", metavar="FILE", help="Save the fit, as JSON."),
    click.option("--report", metavar="FILE", help="Write an HTML report."),
    click.option("--quiet", is_flag=True, help="Show no progress."),
)

fitting_options = group(
    _event_options,
    process_option("The process. auto chooses by how well each predicts rarer events.", AUTOMATIC),
    model_options,
    assignments("--start", "A parameter's starting value."),
    assignments("--fixed", "Hold a parameter at this value."),
    _margin_options,
    _estimator_options,
    _error_options,
    _search_options,
    _output_options,
)
