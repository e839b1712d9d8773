"""`mrs check`."""

import argparse
import logging
from pathlib import Path

from mrs.cli.run import DEPLOYMENT_HELP, add_deployment_options, load
from mrs.console.text import Rows, print_tables
from mrs_messages import topics

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("deployment", type=Path, metavar="DEPLOY.toml", help=DEPLOYMENT_HELP)
    parser.add_argument("--drive", type=Path, metavar="DIR", help="check it as it would play this drive")
    add_deployment_options(parser)


def run(args: argparse.Namespace) -> None:
    deployment = load(args)
    plan = deployment.plan
    if args.node is not None or len(plan.nodes) < 2:  # ports and devices belong to one computer
        node = deployment.choose_node(args.node)
        deployment.check_here(node)
        for member in plan.on(node):
            spec = deployment.specs[member.name]
            for warning in spec.kind.warnings(spec.config):
                log.warning("%s: %s", member.name, warning)
    members = plan.members.values()
    print(f"{plan.source} is sound.\n")
    components: Rows = [("COMPONENT", "ID", "NODE", "PROCESS")]
    components += [(m.name, m.component_id, m.node, m.process) for m in members]
    wiring: Rows = [("TOPIC", "TYPE", "PUBLISHED BY", "HEARD BY")]
    for name, topic in plan.topics.items():
        senders = ", ".join(plan.publishers(name))
        hearers = ", ".join(m.name for m in members if name in m.subscribes)
        if (senders or hearers) and (topic not in topics.PLUMBING or topic is topics.STATUS):
            wiring.append((name, topic.type.__name__, senders, hearers))
    print_tables(components, wiring)
