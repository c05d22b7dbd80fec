// put, get and remove.
#include <fmt/format.h>

#include "cli/src/common/text.hpp"
#include "cli/src/shell/commands.hpp"
#include "cli/src/shell/targets.hpp"

namespace headroom::cli {
namespace {

/// A connection that has selected the region.
struct RegionClient : Client {
  // SELECT alone would take a name that no region has, such as 1, for a number.
  RegionClient(const Shell& shell, const Arguments& arguments)
      : Client(reach_server(shell, arguments)), region(chosen_region(*this, arguments)) {
    call({"SELECT", region});
  }
  [[noreturn]] void fail_for_key(const std::string& key) const {
    throw Failure(fmt::format("/{} has no value for the key {}", region, excerpt(key)));
  }

  std::string region;
};

void put_entry(Shell& shell, const Arguments& arguments) {
  Words request{"SET", arguments.at("key"), arguments.at("value")};
  if (arguments.is_on("if-not-exists")) request.emplace_back("NX");
  const bool is_stored = RegionClient(shell, arguments).call(request).has_value();
  shell.say(is_stored ? "Stored." : "The key has a value already, and keeps it.");
}

void get_entry(Shell& shell, const Arguments& arguments) {
  if (arguments.find("load-on-cache-miss") == "false") {
    throw Failure("--load-on-cache-miss=false cannot be honoured: a region that has a loader always asks it");
  }
  RegionClient client(shell, arguments);
  const std::optional<std::string> value = client.call({"GET", arguments.at("key")});
  if (!value) client.fail_for_key(arguments.at("key"));
  shell.print(arguments.is_on("raw") ? *value : printable(*value) + "\n");
}

void remove_entries(Shell& shell, const Arguments& arguments) {
  if (arguments.has("key") == arguments.is_on("all")) throw UsageError("remove needs either --key=KEY or --all");
  RegionClient client(shell, arguments);
  if (arguments.is_on("all")) {
    client.call({"FLUSHDB"});
    shell.say(fmt::format("Cleared region /{}.", client.region));
    return;
  }
  if (client.call({"DEL", arguments.at("key")}) == "0") client.fail_for_key(arguments.at("key"));
  shell.say("Removed.");
}

Options with_data_options(Options options) {
  options.insert(options.begin(), {"region", "REGION", "The region, if there is more than one"});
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
