"""Run the filter over a bag, with no ROS, and say what it found."""

import argparse
from contextlib import ExitStack

from kalman_ros.cli._bag_options import (
    add_bag_options,
    progress,
    protect,
    rare_collections,
    read_bag_options,
    say,
    say_sensors,
    speed_up,
)
from kalman_ros.common import atomic_write, writing
from kalman_ros.estimation import Measurement, Outcome
from kalman_ros.offline.replay import (
    Baseline,
    Gaps,
    Player,
    Scorer,
    Sink,
    all_findings,
    describe_finding,
    describe_raw,
    describe_score,
    open_output,
    read_reference,
)
from kalman_ros.offline.report import Log

# Messages. NumPy is through with fewer before compiled code has even loaded.
_WORTH_LOADING = 700


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_bag_options(parser)
    parser.add_argument(
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="write the estimate as .csv, .tum, .geojson or .mcap; may be repeated",
    )
    parser.add_argument(
        "--use",
        action="append",
        default=[],
        metavar="TOPIC",
        help="fuse a topic that would be passed over; may be repeated",
    )
    parser.add_argument(
        "--reference", metavar="CSV", help="score against t, latitude, longitude (or t, x, y)"
    )
    parser.add_argument(
        "--drop-gnss",
        metavar="FIRST:LENGTH:PERIOD",
        help="withhold GPS for LENGTH seconds in every PERIOD from FIRST on, and score only there",
    )
    parser.add_argument(
        "--smooth", action="store_true", help="use later messages too (Rauch-Tung-Striebel)"
    )
    parser.add_argument("--report", metavar="HTML", help="write a page with plots and advice")


def run(args: argparse.Namespace) -> int:
    """Replay the bag."""
    gaps = None if args.drop_gnss is None else Gaps.parse(args.drop_gnss)
    bag, settings, transforms = read_bag_options(args)
    protect([*bag.files, args.config, args.reference], [*args.output, args.report])
    reference = None if args.reference is None else read_reference(args.reference)
    scorer = None if reference is None else Scorer(reference, gaps, bag.start)
    report = None if args.report is None else Log()

    def settled(measurement: Measurement, outcome: Outcome) -> None:
        if report:
            report.add_measurement(measurement, outcome)
        if baseline:
            baseline.add(measurement)

    player = Player(
        bag,
        settings,
        transforms=transforms,
        gaps=gaps,
        smooth=args.smooth,
        namespace=args.namespace,
        use=args.use,
        on_settled=settled if report or reference else None,
    )
    baseline = Baseline(player, reference) if reference else None
    # No file takes its place until all are complete, and the score has proved possible.
    with ExitStack() as outputs:
        page = outputs.enter_context(atomic_write(args.report)) if report else None
        sinks = [outputs.enter_context(open_output(path, settings)) for path in args.output]
        if scorer:
            sinks.append(lambda _, track: scorer.add(track))
        if report:
            sinks.append(report.follow(player))
        say_sensors(bag, player)
        rows = _play(player, sinks)
        score = scorer.result() if scorer else None
        raw = baseline.result(score) if baseline and score else None
        if report and page:
            from kalman_ros.offline.report.page import render_page

            text = render_page(str(bag.path), player, report, reference, score, raw)
            with writing(args.report):
                page.write_text(text, "utf-8")
    _say_results(player, rows)
    if reference and reference.incomplete:
        say(f"Left out {reference.incomplete} reference row(s) with no time or no place.")
    if reference and reference.ambiguous:
        say(f"Left out {reference.ambiguous} reference rows that give two places for one time.")
    if reference and reference.yaw_problem:
        say(f"The reference's yaw is not scored: {reference.yaw_problem}.")
    for line in describe_score(score, gaps is not None) if score else ():
        say(line)
    if score:
        say(describe_raw(raw))
    for path in filter(None, [*args.output, args.report]):
        say(f"Wrote {path}")
    findings = all_findings(player, score, raw)
    say("Findings:" if findings else "Findings: none.")
    for finding in findings:
        say("  " + describe_finding(finding))
    return 0


def _play(player: Player, sinks: list[Sink]) -> int:
    rows = 0
    if player.message_count >= _WORTH_LOADING:
        speed_up(player)
    statuses = player.pipeline.statuses.values()
    total = sum(player.source.topics[topic].messages for topic in player.topics.values())
    with rare_collections(), progress(total, "replay") as show:
        player.reviewers.append(lambda *_: show(sum(status.received for status in statuses)))
        for batch, track in player.batches():
            rows += len(track)
            for sink in sinks:
                sink(batch, track)
    return rows


def _say_results(player: Player, rows: int) -> None:
    kind = "smoothed" if player.smooth else "causal"
    say(f"{rows:,} {kind} estimates at {player.pipeline.settings.frequency:g} Hz")
    for name in player.topics:
        status = player.pipeline.statuses[name]
        skipped = "".join(f", {count:,} {reason}" for reason, count in status.skipped.items())
        say(f"  {name}: {status.fused:,} of {status.received:,} fused{skipped}")
