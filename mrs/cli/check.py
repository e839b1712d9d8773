"""`mrs check`."""

import argparse
import logging
from pathlib import Path

from mrs.cli import launching
from mrs.cli.columns import print_columns
from mrs_messages import topics

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("deployment", type=Path, metavar="DEPLOY.toml", help=launching.DEPLOYMENT_HELP)
    parser.add_argument("--drive", type=Path, metavar="DIR", help="check it as it would play this drive")
    launching.add_deployment_options(parser)


def run(args: argparse.Namespace) -> None:
    deployment = launching.load(args)
    plan = deployment.plan
    if args.node is not None or len(plan.nodes) < 2:  # ports and devices belong to one computer
        node = deployment.choose_node(args.node)
        deployment.check_here(node)
        for member in plan.on(node):
            part = deployment.parts[member.name]
            for warning in part.kind.warnings(part.config):
                log.warning("%s: %s", member.name, warning)
    members = plan.members.values()
    print(f"{plan.source} is sound.\n")
    print_columns(
        ("COMPONENT", "ID", "NODE", "PROCESS"), [(m.name, m.component_id, m.node, m.process) for m in members]
    )
    rows = []
    for name, topic in plan.topic_table.items():
        senders = ", ".join(m.name for m in members if name in m.publishes)
        hearers = ", ".join(m.name for m in members if name in m.subscribes)
        if (senders or hearers) and (topic not in topics.PLUMBING or topic is topics.STATUS):
            rows.append((name, topic.type.__name__, senders, hearers))
    print()
    print_columns(("TOPIC", "TYPE", "PUBLISHED BY", "HEARD BY"), rows)
