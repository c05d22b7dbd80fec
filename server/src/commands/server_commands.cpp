// Commands that concern the server as a whole, other than INFO.
#include <array>
#include <chrono>

#include "server/src/admin/admin.hpp"
#include "server/src/commands/commands.hpp"
#include "server/src/common/settings.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

/// Of the selected region.
std::string policy_of(ClientState& state) {
  try {
    return state.region().options().eviction.kind() != Eviction::Kind::none ? "allkeys-lru" : "noeviction";
  } catch (const Refusal&) {
    return "noeviction";  // There is none.
  }
}

void config_get(const Call& call) {
  Member& member = call.state.member();
  NamedValues settings = runtime_settings(member.cache);
  // Tools ask for these.
  settings.insert(
      settings.end(),
      {{"maxmemory", std::to_string(redis_max_memory(member.cache))},
       {"maxmemory-policy", policy_of(call.state)},
       {"databases", std::to_string(std::max(member.cache.region_count(),
                                             member.options.spare_databases ? Databases::last_spare + 1 : 1))},
       {"maxclients", std::to_string(member.options.max_connections)},
       {"proto-max-bulk-len", std::to_string(member.options.max_request_size)},
       {"save", ""},
       {"appendonly", "no"}});
  std::erase_if(settings, [&](const auto& setting) {
    return std::ranges::none_of(call.arguments.subspan(2), [&](std::string_view pattern) {
      std::string lowered = excerpt(pattern);
      std::ranges::transform(lowered, lowered.begin(), to_lower);
      return matches_pattern(lowered, setting.first);
    });
  });
  call.reply.map(settings.size());
  for (const auto& [name, value] : settings) {
    call.reply.string(name);
    call.reply.string(value);
  }
}

void config(const Call& call) {
  if (is_word(call[1], "get") && call.size() >= 3) {
    config_get(call);
  } else if (is_word(call[1], "set") && call.size() >= 4 && call.size() % 2 == 0) {
    or_refuse(change_settings(call.state.member().cache, call.arguments.subspan(2)));
    call.reply.ok();
  } else if (is_word(call[1], "resetstat") && call.size() == 2) {
    reset_info_counts(call.state.shared());
    call.reply.ok();
  } else {
    refuse_subcommand(call, "GET, SET and RESETSTAT");
  }
}

void time_of_day(const Call& call) {
  const auto now = std::chrono::system_clock::now().time_since_epoch() / std::chrono::microseconds(1);
  call.reply.strings(std::array{std::to_string(now / 1'000'000), std::to_string(now % 1'000'000)});
}

void administer(const Call& call) {
  call.reply.reserve(8_KiB);  // So that one which changes something is not run again for want of room.
  const Rows rows = or_refuse(run_admin(call.state.member(), call.arguments.subspan(1)));
  call.reply.array(rows.size());
  for (const auto& row : rows) call.reply.strings(row);
}

}  // namespace

std::span<const Command> server_commands() noexcept {
  using enum Command::Trait;
  static constexpr std::array commands{
      Command{"info", -1, info_command, slow | repeatable | in_scripts},
      Command{"config", -2, config, slow},
      Command{"command", -1, list_commands, repeatable},
      Command{"time", 1, time_of_day, repeatable | in_scripts},
      Command{"headroom", -2, administer, slow},
  };
  return commands;
}

}  // namespace headroom::detail
