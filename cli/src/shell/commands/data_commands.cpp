// put, get and remove.
#include <fmt/format.h>

#include "cli/src/common/text.hpp"
#include "cli/src/shell/commands.hpp"
#include "cli/src/shell/targets.hpp"

namespace headroom::cli {
namespace {

/// SELECT alone would take a name that no region has, such as 1, for a number.
Client reach_region(const Shell& shell, const Arguments& arguments) {
  Client client = reach_server(shell, arguments);
  client.call({"SELECT", existing_region(client, arguments, "region")});
  return client;
}

[[noreturn]] void fail_for_key(const Arguments& arguments) {
  throw Failure(
      fmt::format("/{} has no value for the key {}", region_in(arguments, "region"), excerpt(arguments.at("key"))));
}

void put_entry(Shell& shell, const Arguments& arguments) {
  Words request{"SET", arguments.at("key"), arguments.at("value")};
  if (arguments.is_on("if-not-exists")) request.emplace_back("NX");
  const bool is_stored = reach_region(shell, arguments).call(request).has_value();
  shell.say(is_stored ? "Stored." : "The key has a value already, and keeps it.");
}

void get_entry(Shell& shell, const Arguments& arguments) {
  if (arguments.find("load-on-cache-miss") == "false") {
    throw Failure("--load-on-cache-miss=false cannot be honoured: a region that has a loader always asks it");
  }
  const std::optional<std::string> value = reach_region(shell, arguments).call({"GET", arguments.at("key")});
  if (!value) fail_for_key(arguments);
  shell.print(arguments.is_on("raw") ? *value : printable(*value) + "\n");
}

void remove_entries(Shell& shell, const Arguments& arguments) {
  if (arguments.has("key") == arguments.is_on("all")) throw UsageError("remove needs either --key=KEY or --all");
  Client client = reach_region(shell, arguments);
  if (arguments.is_on("all")) {
    client.call({"FLUSHDB"});
    shell.say(fmt::format("Cleared region /{}.", region_in(arguments, "region")));
    return;
  }
  if (client.call({"DEL", arguments.at("key")}) == "0") fail_for_key(arguments);
  shell.say("Removed.");
}

Options with_data_options(Options options) {
  options.insert(options.begin(), {"region", "REGION", "The region", Option::Kind::required});
  return with_server_options(with_unsupported(std::move(options), Option::Kind::ignored, "key-class value-class",
                                              "keys and values are the text that is given"));
}

}  // namespace

Commands data_commands() {
  using enum Option::Kind;
  const Option key{"key", "KEY", "The key", required};
  return {
      {"put", "Store a value", put_entry,
       with_data_options({key,
                          {"value", "VALUE", "The value", required},
                          {"if-not-exists", "", "Keep a value that is there", optional, "skip-if-exists"}})},
      {"get", "Print a value, and fail if there is none", get_entry,
       with_data_options(
           {key, {"raw", "", "The bytes alone, with no escapes or newline"}, {"load-on-cache-miss", "", "", hidden}})},
      {"remove", "Remove an entry, or all of a region's", remove_entries,
       with_data_options({{"key", "KEY", "The key"}, {"all", "", "Or every entry"}})}};
}

}  // namespace headroom::cli
