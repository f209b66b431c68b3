"""Print the interface as JSON, as a user's program meets it. Run it in an empty folder."""

import argparse
import inspect
import io
import json
import os
import runpy
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

from processes import CHEAP, WATER, python, service

import gpuxc

RUN = ["water.xyz", *CHEAP]


def signature(function):
    """As ["a", "b=1", "*", "c=None"]."""
    parameters = inspect.signature(function).parameters.values()
    words = [str(x.replace(annotation=x.empty)) for x in parameters]
    kinds = [x.kind for x in parameters]
    if inspect.Parameter.KEYWORD_ONLY in kinds and inspect.Parameter.VAR_POSITIONAL not in kinds:
        words.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "*")
    if count := kinds.count(inspect.Parameter.POSITIONAL_ONLY):
        words.insert(count, "/")
    return words


def access(instance, name):
    value = getattr(instance, name)
    try:
        setattr(instance, name, value)
    except AttributeError:
        return ["read"]
    return ["read", "write"]


def names():
    """The exported names, and the members that gpuxc gives to its objects."""
    with gpuxc.profile() as report, gpuxc.patch_pyscf("cpu") as patch:
        integrator = gpuxc.Integrator([((0, 0, 0), 0, [1.0], [1.0])], [[0, 0, 1]], [1], backend="cpu")
    build = integrator.restricted("pbe", [[2.0]])
    objects = {
        "NumInt": gpuxc.NumInt("cpu"),
        "Integrator": integrator,
        "functional()": gpuxc.functional("pbe"),
        "Integrator.restricted()": build,
        "profile()": report,
        "patch_pyscf()": patch,
    }
    signatures = {name: signature(x) for name in gpuxc.__all__ if callable(x := getattr(gpuxc, name))}
    attributes = {}
    for label, instance in objects.items():
        ours = [kind for kind in type(instance).__mro__ if kind.__module__.startswith("gpuxc")]
        members = {name for owner in (instance, *ours) for name in getattr(owner, "__dict__", ())}
        for name in sorted(name for name in members if not name.startswith("_")):
            if inspect.isroutine(member := getattr(instance, name)):
                signatures[f"{label}.{name}"] = signature(member)
            else:
                attributes[f"{label}.{name}"] = access(instance, name)
    return {
        "names": [name for name in (*gpuxc.__all__, "__version__") if hasattr(gpuxc, name)],
        "signatures": signatures,
        "attributes": attributes,
        "unpacking": {"Integrator.restricted()": ", ".join(build._fields)},
    }


def command(*arguments, stderr=None):
    """The exit status and the standard output of `python -m gpuxc`, run in this process."""
    with (
        mock.patch.object(sys, "argv", ["gpuxc", *arguments]),
        redirect_stdout(io.StringIO()) as output,
        redirect_stderr(stderr or sys.stderr),
    ):
        try:
            runpy.run_module("gpuxc", run_name="__main__")
        except SystemExit as end:
            return int(end.code or 0), output.getvalue()
    return 0, output.getvalue()


def flags():
    """From the parser that the command hands its arguments to."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    ) as parse:
        command()
    top = parse.call_args.args[0]
    (subparsers,) = (x for x in top._actions if isinstance(x, argparse._SubParsersAction))
    found = {}
    for name, parser in {"gpuxc": top, **subparsers.choices}.items():
        found[name] = {}
        positional = [x for x in parser._actions if not x.option_strings]
        for action in parser._actions:
            facts = {"values": 1 if action.nargs is None else action.nargs, "required": action.required}
            if action.nargs == "*":
                facts["required"] = False  # as argparse itself says from Python 3.12 on
            if action.nargs != 0:
                facts["default"] = json.loads(json.dumps(action.default, default=str))
                facts["choices"] = action.choices and list(action.choices)
            for spelling in action.option_strings or [f"argument {positional.index(action) + 1}"]:
                found[name][spelling] = facts
    return found


def shape(value):
    """Keys and types. Among an array's objects, a null or an empty value gives way to any other."""
    if isinstance(value, dict):
        return {key: {} if key == "parameters" else shape(x) for key, x in value.items()}
    if isinstance(value, list):
        items = [shape(x) for x in value]
        if items and all(isinstance(x, dict) for x in items):
            return [
                {key: next((x[key] for x in items if x.get(key)), first) for key, first in items[0].items()}
            ]
        return ["mixed"] if any(x != items[0] for x in items) else items[:1]
    return {bool: "boolean", int: "integer", float: "number", str: "string", type(None): None}[type(value)]


def printed(*arguments):
    status, output = command(*arguments, "--json")
    assert status == 0, arguments
    return json.loads(output)


def outputs():
    from pyscf import dft, gto

    everything = ["--optimize", "--grid-response", "--forces", "--excited", "1", "--checkpoint", "water.chk"]
    found = {
        "run": printed("run", *RUN),
        "run with every job": printed("run", *RUN, *everything),
        "profile": printed("profile", *RUN, "--forces", "--compare", "--trace", "trace.json"),
        "functionals": printed("functionals", "b3lyp"),
    }
    with gpuxc.profile() as report:
        mf = gpuxc.accelerate(dft.RKS(gto.M(atom="He", verbose=0), xc="pbe"), "cpu")
        mf.kernel()
    report.save_json("report.json")
    report.save_trace("timeline.json")
    found["report.as_dict"] = report.as_dict()
    files = {
        "profile --trace": "trace.json",
        "report.save_json": "report.json",
        "report.save_trace": "timeline.json",
    }
    found |= {name: json.loads(Path(file).read_text()) for name, file in files.items()}
    with service(path := Path("connection.json").absolute()) as process:
        found["serve --file"] = json.loads(path.read_text())
    for facts in (found["profile"]["profile"], found["report.as_dict"], found["report.save_json"]):
        facts["advice"].clear()  # whether there is any depends on the machine
    for trace in (found["profile --trace"], found["report.save_trace"]):
        for event in trace["traceEvents"]:
            event["args"].clear()  # labels for the viewer
    return {name: shape(value) for name, value in found.items()}, process.returncode


class CtrlC(io.StringIO):
    """A terminal whose user presses Ctrl-C on seeing the first line."""

    def write(self, text):
        is_first = not self.getvalue()
        length = super().write(text)
        if is_first:
            signal.raise_signal(signal.SIGINT)
        return length


def statuses():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
    reader, writer = os.pipe()
    os.close(reader)
    return {
        "converged": command("run", *RUN)[0],
        "version": command("--version")[0],
        "failed selftest": command("selftest", "--backend", "cuda")[0],
        "unknown flag": command("run", *RUN, "--no-such-flag")[0],
        "missing file": command("run", "missing.xyz", *CHEAP)[0],
        "unknown functional": command("functionals", "nosuchname")[0],
        "SCF not converged": command("run", *RUN, "--max-cycles", "1")[0],
        "profile not converged": command("profile", *RUN, "--max-cycles", "1")[0],
        "Ctrl-C": command("run", *RUN, "--progress", stderr=CtrlC())[0],
        "closed pipe": python("-m", "gpuxc", "functionals", "g96", folder=".", stdout=writer).returncode,
    }


if __name__ == "__main__":
    Path("water.xyz").write_text(WATER)
    keys, served = outputs()
    rest = {"flags": flags(), "json": keys, "statuses": statuses() | {"serve after SIGTERM": served}}
    print(json.dumps(names() | rest))
