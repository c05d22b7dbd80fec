// CLIENT and its subcommands.
#include <algorithm>
#include <array>

#include "server/src/commands/commands.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

constexpr std::size_t max_client_name_size = 256;
constexpr std::size_t max_prefixes = 64;
constexpr std::size_t max_prefix_size = 1024;

bool is_connected(const Call& call, ClientId id) {
  return call.state.shared().clients.visit(id, [](const Client&) {});
}

void choose_keys(TrackingMode& mode, TrackingMode::Keys keys) {
  using enum TrackingMode::Keys;
  if (mode.keys != read && mode.keys != keys) {
    throw Refusal(mode.keys == broadcast || keys == broadcast ? "ERR OPTIN and OPTOUT are not compatible with BCAST"
                                                              : "ERR You can't use both OPTIN and OPTOUT");
  }
  mode.keys = keys;
}

void add_prefix(TrackingMode& mode, std::string_view prefix) {
  if (std::ranges::find(mode.prefixes, prefix) != mode.prefixes.end()) return;
  if (mode.prefixes.size() == max_prefixes || prefix.size() > max_prefix_size) {
    throw Refusal("ERR a client has at most 64 prefixes, of 1,024 bytes each");
  }
  mode.prefixes.emplace_back(prefix);
}

TrackingMode read_tracking_mode(const Call& call) {
  TrackingMode mode;
  for (std::size_t i = 3; i < call.size(); ++i) {
    if (is_word(call[i], "redirect") && i + 1 < call.size()) {
      mode.redirect = integer_in(call[++i]);
      if (!is_connected(call, mode.redirect)) throw Refusal("ERR The client ID you want redirect to does not exist");
    } else if (is_word(call[i], "prefix") && i + 1 < call.size()) {
      add_prefix(mode, call[++i]);
    } else if (is_word(call[i], "bcast")) {
      choose_keys(mode, TrackingMode::Keys::broadcast);
    } else if (is_word(call[i], "optin")) {
      choose_keys(mode, TrackingMode::Keys::opted_in);
    } else if (is_word(call[i], "optout")) {
      choose_keys(mode, TrackingMode::Keys::not_opted_out);
    } else if (is_word(call[i], "noloop")) {
      mode.no_loop = true;
    } else {
      refuse_syntax();
    }
  }
  return mode;
}

void client_tracking(const Call& call) {
  TrackingMode mode = read_tracking_mode(call);
  if (is_word(call[2], "off")) {
    call.state.set_tracking(std::nullopt);
    return;
  }
  if (!is_word(call[2], "on")) refuse_syntax();
  const bool broadcasts = mode.keys == TrackingMode::Keys::broadcast;
  if (!broadcasts && !mode.prefixes.empty()) throw Refusal("ERR PREFIX option requires BCAST mode to be enabled");
  if (broadcasts && mode.prefixes.empty()) add_prefix(mode, "");
  if (const std::optional<TrackingMode>& old = call.state.tracking()) {
    if (old->keys != mode.keys) throw Refusal("ERR turn tracking off before switching BCAST, OPTIN or OPTOUT");
    for (const std::string& prefix : old->prefixes) add_prefix(mode, prefix);
  }
  call.state.set_tracking(std::move(mode));
}

void client_caching(const Call& call) {
  const std::optional<TrackingMode>& mode = call.state.tracking();
  if (!is_word(call[2], "yes") && !is_word(call[2], "no")) refuse_syntax();
  if (!mode ||
      mode->keys != (is_word(call[2], "yes") ? TrackingMode::Keys::opted_in : TrackingMode::Keys::not_opted_out)) {
    throw Refusal("ERR CLIENT CACHING YES needs tracking in OPTIN mode, and NO in OPTOUT mode");
  }
  call.state.except_next_command();
}

void client_tracking_info(const Call& call) {
  constexpr std::array<std::string_view, 4> key_flags{"", "optin", "optout", "bcast"};
  const std::optional<TrackingMode>& mode = call.state.tracking();
  std::vector<std::string_view> flags{mode ? "on" : "off"};
  if (mode && mode->keys != TrackingMode::Keys::read)
    flags.push_back(key_flags.at(static_cast<std::size_t>(mode->keys)));
  if (mode && mode->no_loop) flags.emplace_back("noloop");
  if (mode && mode->redirect != 0 && !is_connected(call, mode->redirect)) flags.emplace_back("broken_redirect");
  call.reply.map(3);
  call.reply.string("flags");
  call.reply.set(flags.size());
  for (const std::string_view flag : flags) call.reply.string(flag);
  call.reply.string("redirect");
  call.reply.integer(mode ? mode->redirect : -1);
  call.reply.string("prefixes");
  call.reply.strings(mode.value_or(TrackingMode()).prefixes);
}

std::string describe_client(Client& client) {
  return "id=" + std::to_string(client.id()) + " addr=" + client.address() + " name=" + client.name() +
         " flags=" + (client.is_subscribed ? "P" : "N") + " db=" + std::to_string(client.database) + "\n";
}

/// Whether the client passes one of KILL's filters.
bool passes(const Client& client, std::string_view filter, std::string_view value) {
  if (is_word(filter, "id")) return client.id() == integer_in(value);
  if (is_word(filter, "addr")) return client.address() == value;
  if (!is_word(filter, "type") || (!is_word(value, "normal") && !is_word(value, "pubsub"))) refuse_syntax();
  return client.is_subscribed == is_word(value, "pubsub");
}

void client_kill(const Call& call) {
  const Client& self = call.state.client();
  const auto is_chosen = [&](const Client& client) {
    bool chosen = &client != &self;
    for (std::size_t i = 2; i < call.size(); i += 2) chosen = passes(client, call[i], call[i + 1]) && chosen;
    return chosen;
  };
  is_chosen(self);  // A bad filter is refused before anyone is killed.
  std::size_t killed = 0;
  call.state.shared().clients.for_each([&](Client& client) {
    if (client.is_killed() || !is_chosen(client)) return;
    client.kill();
    ++killed;
  });
  call.reply.integer(killed);
}

}  // namespace

void name_client(Client& client, std::string_view name) {
  if (name.size() > max_client_name_size || std::ranges::any_of(name, [](char c) { return c < '!' || c > '~'; })) {
    throw Refusal("ERR Client names cannot contain spaces, newlines or special characters.");
  }
  client.set_name(name);
}

void client_command(const Call& call) {
  const auto is = [&](std::string_view word, std::size_t size) {
    return is_word(call[1], word) && call.size() == size;
  };
  Client& client = call.state.client();
  if (is("id", 2)) {
    call.reply.integer(client.id());
  } else if (is("getname", 2)) {
    client.name().empty() ? call.reply.null() : call.reply.string(client.name());
  } else if (is("setname", 3)) {
    name_client(client, call[2]);
    call.reply.ok();
  } else if (is("list", 2)) {
    std::string lines;
    call.state.shared().clients.for_each([&](Client& each) { lines += describe_client(each); });
    call.reply.text(lines);
  } else if (is_word(call[1], "kill") && call.size() >= 4 && call.size() % 2 == 0) {
    client_kill(call);
  } else if (is_word(call[1], "tracking") && call.size() >= 3) {
    client_tracking(call);
    call.reply.ok();
  } else if (is("caching", 3)) {
    client_caching(call);
    call.reply.ok();
  } else if (is("getredir", 2)) {
    call.reply.integer(call.state.tracking() ? call.state.tracking()->redirect : -1);
  } else if (is("trackinginfo", 2)) {
    client_tracking_info(call);
  } else {
    refuse_subcommand(call, "ID, GETNAME, SETNAME, LIST, KILL, TRACKING, CACHING, GETREDIR and TRACKINGINFO");
  }
}

}  // namespace headroom::detail
