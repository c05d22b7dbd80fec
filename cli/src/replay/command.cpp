#include "cli/src/replay/command.hpp"

#include <fmt/format.h>
#include <chrono>

#include "cli/src/common/text.hpp"
#include "cli/src/replay/replay.hpp"
#include "cli/src/replay/report.hpp"

namespace headroom::cli {

void run_replay(const ReplayArguments& arguments, Terminal& out, Terminal& err) {
  const ReplayPlan plan = plan_replay(arguments);
  const NoteSink note = [&](const std::string& text) { err.print(fmt::format("headroom: note: {}\n", text)); };
  TraceReader trace(arguments.trace, arguments.table, note, plan.format);

  std::chrono::steady_clock::time_point next_update;
  const ReplayResult result = replay(plan, trace, [&](std::uint64_t requests) {
    const auto now = std::chrono::steady_clock::now();
    if (now < next_update) return;
    next_update = now + std::chrono::milliseconds(100);
    const std::optional<double> fraction = trace.input().fraction_read();
    err.show_status({fmt::format("Replaying: {} requests{}", format_count(requests),
                                 fraction ? fmt::format(", {:.0f}% read", 100 * *fraction) : "")});
  });
  err.clear_status();

  out.print(arguments.json ? format_json(result) : format_table(result));
  for (const std::string& caveat : caveats(result)) note(caveat);
}

}  // namespace headroom::cli
