"""Run trials, name each that is wrong or has no verdict, and count the outcomes."""

import argparse
import sys
from collections import Counter

from tests import campaign
from tests.campaign.checks import FALLING, VERDICTS
from tests.campaign.kinds import TRIALS, trial

WRONG = "WRONG"


def _outcome(kind, seed):
    try:
        outcome, remark = str(trial(kind, seed)), ""
    except Exception as error:
        outcome, remark = WRONG, f" ({type(error).__name__}: {error}".partition("\n")[0] + ")"
    if outcome not in (*VERDICTS, FALLING):
        print(f"{kind}, seed {seed}: {outcome}{remark}", flush=True)
    return outcome


def main():
    parser = argparse.ArgumentParser(description=campaign.__doc__)
    parser.add_argument("count", type=int, help="the number of problems, of all kinds together")
    parser.add_argument("--first", type=int, default=0, help="the first seed of each kind")
    parser.add_argument("--kinds", nargs="+", choices=TRIALS, default=list(TRIALS))
    arguments = parser.parse_args()
    kinds, count = arguments.kinds, arguments.count
    tallies = {kind: Counter() for kind in kinds}
    for number in range(count):
        seed, place = divmod(number, len(kinds))
        tallies[kinds[place]][_outcome(kinds[place], arguments.first + seed)] += 1
    for kind, tally in tallies.items():
        print(f"{kind}: " + ", ".join(f"{n} {outcome}" for outcome, n in sorted(tally.items())))
    total = sum(tallies.values(), Counter())
    undecided = count - sum(total[outcome] for outcome in (*VERDICTS, FALLING, WRONG))
    print(f"{count} problems: {total[WRONG]} wrong, {undecided} without a verdict ({undecided / count:.3%})")
    print(f"besides, {total[FALLING]} unbounded ones with an oracle end as '{FALLING}', which is no proof")
    return total[WRONG] > 0


if __name__ == "__main__":
    sys.exit(main())
