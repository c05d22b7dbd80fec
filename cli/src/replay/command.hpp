// `headroom replay`, from its arguments to its output.
#pragma once

#include "cli/src/common/terminal.hpp"
#include "cli/src/replay/plan.hpp"

namespace headroom::cli {

/// Writes the report to `out`, and notes and progress to `err`. Throws `Failure`.
void run_replay(const ReplayArguments& arguments, Terminal& out, Terminal& err);

}  // namespace headroom::cli
