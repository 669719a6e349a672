"""What `quantize` and `import` print of an integer network, and how they ready it for its target."""

from collections.abc import Mapping

from sphygmo_edge.errors import Refusal
from sphygmo_edge.inference.network import Network
from sphygmo_quantize.comparison import Quantized, latency_us
from sphygmo_quantize.edgetpu import COMPILER, broken_rules, compile_network
from sphygmo_quantize.graph import Graph
from sphygmo_quantize.micro import try_on_micro


def network_facts(content: bytes) -> dict[str, str]:
    """What an engineer asks first, by its title."""
    network, micro, broken = Network(content), try_on_micro(content), broken_rules(content)
    types = " and ".join(sorted({spec.dtype for spec in network.inputs.values()}))
    suits = "suits it: it ran there, and agrees with LiteRT"
    if not micro.tried:
        suits = 'has all its operators; to run it there, pip install ".[micro]"'
    return {
        "Size": f"{len(content):,} bytes, {types}; {latency_us(network):.0f} us a run here",
        "Operators": ", ".join(f"{count} {name}" for name, count in Graph(content).operator_counts().items()),
        "Arena": micro.arena_text,
        "TFLite Micro": f"does not suit it: {micro.problem}" if micro.problem else suits,
        "Edge TPU": f"does not suit it: {'; '.join(broken)}" if broken else "suits it: it keeps the published rules",
    }


def error_text(quantized: Quantized) -> str:
    return f"MAE against float: {quantized.sbp_mae_mmhg:.2f} / {quantized.dbp_mae_mmhg:.2f} mmHg, {quantized.method}"


def compiled_for(target: str, contents: Mapping[str, bytes]) -> dict[str, bytes]:
    """The networks as compiled for the Edge TPU, if that is the target and its compiler is installed."""
    if target != "edgetpu":
        return {}
    for role, content in contents.items():
        if broken := broken_rules(content):
            raise Refusal(f"network {role} breaks {len(broken)} of the Edge TPU's rules; first, {broken[0]}")
    compiled = {role: result for role, content in contents.items() if (result := compile_network(content))}
    outcome = "and is compiled" if compiled else f"but {COMPILER} is not installed, so it will run on the CPU"
    print(f"It keeps the Edge TPU's rules, {outcome}.")
    return compiled
