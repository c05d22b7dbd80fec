// describe member, show metrics and alter runtime.
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <algorithm>
#include <sstream>

#include "cli/src/common/option_values.hpp"
#include "cli/src/common/text.hpp"
#include "cli/src/shell/commands.hpp"
#include "cli/src/shell/targets.hpp"
#include "config/src/setting.hpp"

namespace headroom::cli {
namespace {

void describe_member(Shell& shell, const Arguments& arguments) {
  shell.print(aligned(reach_server(shell, arguments, "name").member()));
}

void keep_categories(Table& rows, const std::string& list) {
  detail::Names known;
  for (const auto& row : rows) {
    if (known.empty() || known.back() != row[0]) known.push_back(row[0]);
  }
  Words wanted;
  std::istringstream names(detail::lower_case(list));
  for (std::string name; std::getline(names, name, ',');) {
    if (std::ranges::count(known, wanted.emplace_back(trim(name))) != 0) continue;
    reject("--categories", fmt::format("{} is not one of {}", excerpt(name), fmt::join(known, ", ")));
  }
  std::erase_if(rows, [&](const auto& row) { return !wanted.empty() && std::ranges::count(wanted, row[0]) == 0; });
}

void show_metrics(Shell& shell, const Arguments& arguments) {
  Client client = reach_server(shell, arguments);
  Words request{"METRICS"};
  if (arguments.has("region")) request.push_back(existing_region(client, arguments, "region"));
  Table rows = client.administer(request);
  keep_categories(rows, arguments.find("categories").value_or(""));
  rows.insert(rows.begin(), {"Category", "Metric", "Value"});
  shell.print(aligned(rows));
}

void alter_runtime(Shell& shell, const Arguments& arguments) {
  Words request{"CONFIG", "SET"};
  Words changes;
  for (const Option& option : runtime_options()) {
    std::optional<std::string> value = arguments.find(option.name);
    if (!value) continue;
    const std::string name(option.name);
    if (name == "max-memory") {
      const std::size_t bytes = parse_memory_size("--max-memory", *value);
      request.insert(request.end(), {name, std::to_string(bytes)});
      changes.push_back(name + " to " + format_bytes(bytes));
      continue;
    }
    value = name == "log-level"
                ? std::string(to_string(detail::Setting{"the level", *value, "--log-level"}.log_level()))
                : fmt::format("{}", *parse_percentage("--" + name, value));
    request.insert(request.end(), {name, *value});
    changes.push_back(name + " to " + *value);
  }
  if (changes.empty()) throw UsageError("alter runtime needs a percentage or --log-level to change, or --max-memory");
  reach_server(shell, arguments).call(request);
  shell.say(fmt::format("Set {}.", fmt::join(changes, ", ")));
}

}  // namespace

Options runtime_options() {
  return {{"max-memory", "SIZE", "All that the cache holds: 512m, 4g (bare: MiB)"},
          {"eviction-off-heap-percentage", "P", "Evict from here (0: never)"},
          {"critical-off-heap-percentage", "P", "Refuse writes from here (0: never)"},
          {"eviction-heap-percentage", "P", "As above, for the heap"},
          {"critical-heap-percentage", "P", "As above, for the heap"},
          {"eviction-process-percentage", "P", "As above, for the whole process"},
          {"critical-process-percentage", "P", "As above, for the whole process"},
          {"eviction-memory-percentage", "P", "As above, for --max-memory"},
          {"critical-memory-percentage", "P", "As above, for --max-memory (0: at 100)"},
          {"log-level", "debug|info|warning|error|off", "Geode's names work too"}};
}

Commands member_commands() {
  Options runtime = runtime_options();
  runtime.push_back(member_option);
  return {
      {"describe member", "Show a server's ports, memory and thresholds", describe_member,
       with_server_options({{"name", "NAME", member_option.help}})},
      {"show metrics", "Show the counters of a server or of a region", show_metrics,
       with_unsupported(with_server_options({{"region", "REGION", "Only this region's"},
                                             {"categories", "NAME[,NAME...]", "Only these, such as offheap,eviction"},
                                             member_option}),
                        Option::Kind::refused, "file", "redirect the output, or fetch /metrics over HTTP")},
      {"alter runtime", "Change a server's memory, thresholds or log level", alter_runtime,
       with_unsupported(with_server_options(runtime), Option::Kind::ignored,
                        "archive-disk-space-limit archive-file-size-limit log-disk-space-limit log-file-size-limit "
                        "statistic-archive-file statistic-sample-rate enable-statistics copy-on-read lock-lease "
                        "lock-timeout message-sync-interval search-timeout",
                        detail::no_counterpart)},
  };
}

}  // namespace headroom::cli
