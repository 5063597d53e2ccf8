"""Every option of the commands that take a MODEL. The command line, its help and config files are made from this."""

from swdae.options.option import Form, Option, Use

SOLVING = "check simulate estimate study export"
EVERY = f"{SOLVING} netlist"
COMMANDS = (*EVERY.split(), "calibrate")
METHODS = ("interval", "kalman", "smoother")
STARTS = ("auto", "steady", "rest", "free")

TOPICS: dict[str, tuple[Option, ...]] = {
    "Model": (
        Option(
            "--set",
            Form.VALUES,
            Use(SOLVING, "NAME=VALUE|FILE", "Replace a part's value or a .param, or take a table that --parts wrote."),
        ),
        Option("--ideal", Form.FLAG, Use(SOLVING, "", "Make RON a short and ROFF an open circuit.")),
        Option("--dialect", Form.TEXT, Use(EVERY, "ngspice|ltspice", "How to read the netlist, if it does not show.")),
        Option("--library", Form.PATHS, Use(EVERY, "DIR", "A folder to search for the netlist's libraries.")),
        Option("--generic", Form.FLAG, Use(EVERY, "", "Use a generic diode or MOSFET where a model is missing.")),
        Option("--omit", Form.TEXTS, Use(EVERY, "NAME", "Leave out a part, or a file that the netlist includes.")),
        Option(
            "--ignore",
            Form.TEXTS,
            Use(SOLVING, "NAME", "A variable of a .mat model to leave out, like a damping matrix D."),
        ),
    ),
    "Switching": (
        Option(
            "--gate",
            Form.PAIRS,
            Use(
                "check simulate study export",
                "SWITCH=TIMING",
                "on, off, PWM(period duty [delay]), PULSE(...), or !OTHER for a complement.",
            ),
            Use("estimate", "[SWITCH=]COLUMN", "A measured gate, with ! to invert; or a timing as in simulate."),
        ),
        Option(
            "--duty",
            Form.PAIRS,
            Use(
                "check estimate study export",
                "NAME[=COLUMN]",
                "A duty that the firmware sets: a .param, or a name in braces in a --gate.",
            ),
        ),
        Option(
            "--command",
            Form.PAIRS,
            Use(
                "check estimate study export",
                "NAME[=COLUMN]",
                "Any other .param that the firmware sets, in its own unit: a period, a frequency, a phase shift, an "
                "on-time or a threshold.",
            ),
        ),
        Option(
            "--duty-lag",
            Form.COUNT,
            Use("check estimate study export", "N", "A logged command acts N loads later.", default=0),
        ),
        Option(
            "--loads",
            Form.COUNT,
            Use(
                "check estimate study export",
                "1|2",
                "How often in a period the timer loads its commands. By default as the log shows, or once.",
            ),
        ),
        Option("--dead-time", Form.QUANTITY, Use(SOLVING, "T", "Each switch of a complementary pair closes T late.")),
        Option(
            "--switching",
            Form.PATH,
            Use("check simulate estimate study", "FILE", "A time,mode table to take the schedule from."),
        ),
        Option(
            "--infer",
            Form.TEXTS,
            Use("estimate", "GATE", "Find this gate's edges from the measurements. For matrices, write --infer mode."),
        ),
        Option("--dwell", Form.POSITIVE, Use("estimate", "T", "With --infer: the least time between two edges.")),
        Option("--clock", Form.POSITIVE, Use("estimate", "T", "With --infer: a period to which edges may be tied.")),
        Option(
            "--gate-threshold",
            Form.QUANTITY,
            Use("estimate", "V", "The gates' threshold. By default midway between their levels."),
        ),
        Option("--gate-hysteresis", Form.QUANTITY, Use("estimate", "V", "How far a gate must pass its threshold.")),
        Option("--gate-delay", Form.QUANTITY, Use("estimate", "T", "The driver's delay, added to each measured edge.")),
    ),
    "Sensors and sampling": (
        Option(
            "--measure",
            Form.PAIRS,
            Use("check study", "SIGNAL", "A measured signal, like i(L1). For matrices, all outputs by default."),
            Use("estimate", "SIGNAL[=COLUMN]", "A measured signal and its column. Matched by name by default."),
            Use(
                "export",
                "SIGNAL[=COLUMN]",
                "A measured signal, and its column for replay. By default those in --noise.",
            ),
        ),
        Option(
            "--input",
            Form.PAIRS,
            Use("check", "INPUT[=COLUMN]", "A measured input."),
            Use("estimate", "INPUT=COLUMN", "A measured input. Matched by name by default."),
            Use("study", "INPUT", "A measured input."),
            Use("export", "INPUT[=COLUMN]", "A measured input, and its column for replay."),
        ),
        Option(
            "--noise",
            Form.NUMBERS,
            Use(
                "check", "[SIGNAL=]STD", "A sample's noise, by signal, input or column. With it, the accuracy is given."
            ),
            Use("estimate", "COLUMN=STD", "A channel's noise, after --scale. Fitted by default."),
            Use("study", "[SIGNAL=]STD", "The sensors' noise.", required=True),
            Use("export", "[SIGNAL=]STD", "A sensor's noise."),
        ),
        Option(
            "--sample",
            Form.PHASES,
            Use(
                "check estimate study export",
                "PHASES",
                "The triggers, as fractions of the period like 0,1/3,2/3; or middles, or moving:N.",
            ),
        ),
        Option(
            "--every",
            Form.COUNT,
            Use("check estimate study export", "N", "The triggers fire in every Nth period.", default=1),
        ),
        Option(
            "--average",
            Form.POSITIVE,
            Use("check estimate study export", "T", "A sample is the mean over the time T before it."),
        ),
    ),
    "What is uncertain": (
        Option(
            "--unknown",
            Form.TEXTS,
            Use(
                "check estimate study export",
                "NAME[=SIZE/TIME]",
                "A source, a part, a .param, offset(SIGNAL), gain(SIGNAL) or dead-time that is unknown. It may move by "
                "about SIZE in TIME.",
            ),
        ),
        Option(
            "--harmonics",
            Form.TEXTS,
            Use(
                "check estimate study export",
                "3,5,7",
                "An unknown source that is written as a sine has these harmonics too.",
            ),
        ),
        Option(
            "--tolerance",
            Form.NUMBERS,
            Use(
                "check",
                "[PART=]FRACTION",
                "How far off the parts may be, like 10% or C=20%. Others get typical values.",
            ),
            Use(
                "estimate", "[PART=]FRACTION", "Fit the parts, like 10%, C=20% or Vin=0. Others get typical tolerances."
            ),
            Use("study", "[PART=]FRACTION", "Like 5%, C=10% or gain=1%. For matrices, by state."),
            Use("export", "[PART=]FRACTION", "With --sample: how far off the parts may be. Others get typical values."),
        ),
        Option(
            "--process-noise",
            Form.NUMBERS,
            Use(
                "check", "[STATE=]STD", "Process noise per square root of a second. By default that of the least error."
            ),
            Use("estimate study", "[STATE=]STD", "Process noise per square root of a second. Fitted by default."),
            Use("export", "[STATE=]STD", "Process noise per square root of a second."),
        ),
    ),
    "The operating range": (
        Option(
            "--over",
            Form.PATH,
            Use("check study export", "LOG", "A log of the board at work. The ranges and the courses come from it."),
        ),
        Option(
            "--range",
            Form.TEXTS,
            Use("check study export", "NAME=LOW:HIGH", "What a command, an input or an unknown may be."),
        ),
    ),
    "The start": (
        Option(
            "--start",
            Form.TEXT,
            Use("simulate", "steady", "Begin in periodic steady state."),
            Use("estimate", "", "What the circuit did before the capture.", default="auto", choices=STARTS),
        ),
        Option(
            "--initial",
            Form.NUMBERS,
            Use("simulate study", "STATE=VALUE", "A state's value at the start."),
            Use("estimate export", "STATE=VALUE", "The first guess. Zero by default."),
        ),
        Option(
            "--initial-std",
            Form.NUMBERS,
            Use("estimate export", "[STATE=]STD", "The first guess's deviation. Very wide by default."),
            Use("study", "[STATE=]STD", "How far the true initial state scatters."),
        ),
    ),
    "The capture": (
        Option(
            "--scale",
            Form.NUMBERS,
            Use("estimate", "COLUMN=GAIN", "Multiply a channel."),
            Use("check study", "COLUMN=GAIN", "Multiply a column of --over."),
            Use("export", "COLUMN=GAIN", "With --sample: multiply a column, for --over and in replay."),
        ),
        Option(
            "--offset",
            Form.NUMBERS,
            Use("estimate", "COLUMN=VALUE", "Add to a channel, after --scale."),
            Use("check study", "COLUMN=VALUE", "Add to a column of --over, after --scale."),
            Use("export", "COLUMN=VALUE", "With --sample: add to a column after --scale, for --over and in replay."),
        ),
        Option(
            "--shift",
            Form.QUANTITY,
            Use("estimate", "T", "Add to the capture's times."),
            Use("check study", "T", "Add to the times of --over."),
            Use("export", "T", "With --sample: add to a log's times, for --over and in replay."),
        ),
        Option("--from", Form.QUANTITY, Use("estimate", "T", "Use the capture from this time on, after --shift.")),
        Option("--to", Form.QUANTITY, Use("estimate", "T", "Use the capture up to this time.")),
        Option(
            "--decimate",
            Form.COUNT,
            Use("estimate", "N", "Give one row for each N samples: the mean over them.", default=1),
        ),
        Option(
            "--interval", Form.POSITIVE, Use("estimate", "T", "The time between samples, if the capture has no times.")
        ),
        Option("--run", Form.COUNT, Use("estimate", "N", "Which of a capture's stepped runs to use, counting from 1.")),
        Option(
            "--hold", Form.FLAG, Use("estimate", "", "Hold measured inputs between samples, in place of joining them.")
        ),
    ),
    "Impulses": (
        Option(
            "--impulses",
            Form.PATH,
            Use("simulate", "FILE", "Also write the weights of the outputs' impulses."),
            Use("estimate", "FILE", "A table of measured impulse weights."),
        ),
        Option(
            "--spike-width",
            Form.POSITIVE,
            Use("estimate", "T", "Take the spike within T after each switch as an impulse."),
        ),
        Option(
            "--impulse-noise",
            Form.NUMBERS,
            Use("estimate", "[COLUMN=]STD", "The deviation of the weights in --impulses."),
            Use("export", "[SIGNAL=]STD", "Take impulse weights, of this deviation."),
        ),
        Option("--no-impulses", Form.FLAG, Use("check", "", "Assume that impulses are not measured.")),
    ),
    "The estimator": (
        Option(
            "--method",
            Form.TEXT,
            Use(
                "estimate study",
                "",
                "The paper's observer, the Kalman filter, or the smoother.",
                default="kalman",
                choices=METHODS,
            ),
        ),
        Option("--fit", Form.FLAG, Use("study", "", "Let each run's estimator fit the parts within the tolerances.")),
        Option(
            "--outliers",
            Form.QUANTITY,
            Use("estimate export", "N", "Drop samples more than N deviations from their prediction."),
        ),
        Option("--window", Form.COUNT, Use("estimate", "N", "Segments in each window of the interval observer.")),
        Option("--delay", Form.QUANTITY, Use("estimate", "T", "The interval observer's processing delay.")),
    ),
    "The verdict": (
        Option(
            "--need",
            Form.NUMBERS,
            Use("check estimate", "SIGNAL=ERROR", "Exit with 1 unless three deviations are within ERROR."),
            Use("export", "SIGNAL=ERROR", "With --sample: write nothing unless three deviations are within ERROR."),
        ),
        Option(
            "--choose",
            Form.FLAG,
            Use("check", "", "Find the smallest sets of the measured signals, or of all states, that suffice."),
        ),
        Option(
            "--sweep",
            Form.TEXT,
            Use(
                "check",
                "NAME=FROM:TO",
                "Find blind points along a .param, a part's value, or duration(MODE) of matrices. sample=0:1 "
                "moves the triggers. :POINTS may follow.",
            ),
        ),
        Option(
            "--weight", Form.NUMBERS, Use("check", "STATE=W", "A state's weight in the norm that α is measured in.")
        ),
    ),
    "Time": (
        Option(
            "--stop",
            Form.QUANTITY,
            Use("check", "T", "The end of a --switching table."),
            Use("simulate study", "T", "The end time. By default the model's."),
        ),
        Option("--step", Form.POSITIVE, Use("simulate study", "DT", "The time between samples.")),
        Option("--settle", Form.QUANTITY, Use("study", "T", "Count errors from this time on. By default halfway.")),
    ),
    "The runs": (
        Option(
            "--runs", Form.COUNT, Use("study", "N", "How many runs: 100 by default, and at most 100000.", default=100)
        ),
        Option("--seed", Form.COUNT, Use("study", "N", "The seed of the random numbers. 0 by default.", default=0)),
        Option("--workers", Form.COUNT, Use("study", "N", "Local processes. By default one for each core.")),
        Option("--scheduler", Form.TEXT, Use("study", "ADDRESS", "Run on the Dask cluster with this scheduler.")),
    ),
    "The C code": (
        Option(
            "--name",
            Form.TEXT,
            Use("export", "NAME", "Of the files, and the start of each name in them.", default="observer"),
        ),
        Option(
            "--precision",
            Form.TEXT,
            Use("export", "", "float or double.", default="single", choices=("single", "double")),
        ),
        Option(
            "--max-step",
            Form.POSITIVE,
            Use("export", "T", "The longest step, or the period if nothing switches. By default the .tran step."),
        ),
    ),
    "Results": (
        Option(
            "--output",
            Form.PATH,
            Use(
                "simulate estimate", "FILE", "The result table: CSV, or Parquet if it ends in .parquet.", required=True
            ),
            Use("calibrate", "FILE", "The table of parts, as --set takes it.", required=True),
            Use("study", "FILE", "Write each run's errors."),
            Use("export", "DIR", "The folder for the header, the source and replay.c.", required=True),
            short="-o",
        ),
        Option(
            "--probe",
            Form.TEXTS,
            Use("check simulate estimate study", "SIGNAL", "A further signal for the result, like v(out)."),
            Use("export", "SIGNAL", "With --sample: a further signal for the update to give."),
        ),
        Option(
            "--compare",
            Form.PAIRS,
            Use("estimate", "SIGNAL=COLUMN", "Score the estimate against a column that it is not given."),
        ),
        Option("--edges", Form.PATH, Use("estimate", "FILE", "Write the inferred switching, as --switching takes it.")),
        Option("--parts", Form.PATH, Use("estimate", "FILE", "Write the fitted values, as --set takes them.")),
        Option("--report", Form.PATH, Use("check estimate", "FILE", "Write a self-contained HTML report.")),
        Option("--plot", Form.PATH, Use("study", "FILE", "Draw the errors over time, as PNG, SVG or PDF.")),
        Option("--json", Form.FLAG, Use("check", "", "Print the verdict as JSON.")),
    ),
}
"""In the order of the help."""

OPTIONS = {option.flag: option for options in TOPICS.values() for option in options}

# A calibration reads its records as an estimate does, and gives no rows.
_OF_THE_ROWS = ("--output", "--probe", "--compare", "--edges", "--parts", "--report", "--method", "--window", "--delay")
for _option in OPTIONS.values():
    if "estimate" in _option.uses and _option.flag not in _OF_THE_ROWS:
        _option.uses["calibrate"] = _option.uses["estimate"]
