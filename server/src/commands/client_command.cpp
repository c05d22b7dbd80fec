// CLIENT and its subcommands, other than those of tracking.
#include <algorithm>
#include <functional>

#include "server/src/commands/commands.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

using ClientFilter = std::function<bool(const Client&)>;

bool is_label(std::string_view text) noexcept {
  constexpr std::size_t longest = 256;
  return text.size() <= longest && std::ranges::all_of(text, [](char c) { return c >= '!' && c <= '~'; });
}

std::int64_t seconds_since(TimePoint time) noexcept { return (steady_now() - time) / std::chrono::seconds(1); }

// Clients' parsers expect every one of Redis's fields, so those that mean nothing here are 0.
std::string describe_client(Client& client) {
  const Client::Labels labels = client.labels();
  const Client::Activity activity = client.activity();
  std::string flags;
  for (const auto& [flag, is_set] : {std::pair{'P', client.is_subscribed.load()},
                                     {'x', activity.queued >= 0},
                                     {'t', activity.redirect >= 0},
                                     {'R', client.has_broken_redirect.load()},
                                     {'B', activity.broadcasts}}) {
    if (is_set) flags += flag;
  }
  const auto number = [](std::string_view name, auto value) {
    return " " + std::string(name) + "=" + std::to_string(value);
  };
  return "id=" + std::to_string(client.id()) + " addr=" + client.addresses().remote + " name=" + labels.name +
         " flags=" + (flags.empty() ? "N" : flags) + number("db", client.database.load()) +
         " laddr=" + client.addresses().local + number("fd", client.addresses().socket) +
         number("age", seconds_since(client.connected_at())) + number("idle", seconds_since(activity.time)) +
         number("sub", client.is_subscribed ? 1 : 0) + " psub=0 ssub=0" + number("multi", activity.queued) +
         number("qbuf", activity.input_bytes) + " qbuf-free=0 argv-mem=0" + number("multi-mem", activity.multi_bytes) +
         " rbs=0 rbp=0 obl=0 oll=0" + number("omem", activity.output_bytes) +
         number("tot-mem", activity.input_bytes + activity.output_bytes + activity.multi_bytes) +
         " events=r cmd=" + std::string(activity.command) + " user=default" + number("redir", activity.redirect) +
         number("resp", activity.protocol) + " lib-name=" + labels.library + " lib-ver=" + labels.library_version +
         "\n";
}

ClientFilter of_type(std::string_view type) {
  if (is_word(type, "normal") || is_word(type, "pubsub")) {
    return [subscribes = is_word(type, "pubsub")](const Client& client) { return client.is_subscribed == subscribes; };
  }
  if (is_word(type, "master") || is_word(type, "replica") || is_word(type, "slave"))
    return [](const Client&) { return false; };
  throw Refusal("ERR Unknown client type '" + excerpt(type) + "'");
}

void client_list(const Call& call) {
  ClientFilter is_listed = [](const Client&) { return true; };
  if (call.size() == 4 && is_word(call[2], "type")) {
    is_listed = of_type(call[3]);
  } else if (call.size() >= 4 && is_word(call[2], "id")) {
    std::vector<ClientId> ids;
    for (const std::string_view id : call.arguments.subspan(3)) {
      if (!to_integer(id)) throw Refusal("ERR Invalid client ID");
      ids.push_back(*to_integer(id));
    }
    std::ranges::sort(ids);
    is_listed = [ids = std::move(ids)](const Client& client) { return std::ranges::binary_search(ids, client.id()); };
  } else if (call.size() != 2) {
    refuse_syntax();
  }
  std::string lines;
  call.state.shared().clients.for_each([&](Client& client) {
    if (is_listed(client)) lines += describe_client(client);
  });
  call.reply.text(lines);
}

ClientFilter kill_filter(std::string_view name, std::string_view value) {
  const std::int64_t number = to_integer(value).value_or(0);
  if (is_word(name, "id")) {
    if (number < 1) throw Refusal("ERR client-id should be greater than 0");
    return [=](const Client& client) { return client.id() == number; };
  }
  if (is_word(name, "maxage")) {
    if (number < 1) throw Refusal("ERR maxage should be greater than 0");
    return [=](const Client& client) { return seconds_since(client.connected_at()) >= number; };
  }
  if (is_word(name, "addr")) return [=](const Client& client) { return client.addresses().remote == value; };
  if (is_word(name, "laddr")) return [=](const Client& client) { return client.addresses().local == value; };
  if (is_word(name, "type")) return of_type(value);
  if (!is_word(name, "user")) refuse_syntax();
  if (value != "default") throw Refusal("ERR No such user '" + excerpt(value) + "'");
  return [](const Client&) { return true; };
}

void client_kill(const Call& call) {
  constexpr std::size_t max_arguments = 64;
  const bool names_address = call.size() == 3;  // The older form.
  if (call.size() > max_arguments || (!names_address && call.size() % 2 != 0)) refuse_syntax();
  std::vector<ClientFilter> filters;
  bool spares_self = !names_address;
  if (names_address) filters.push_back(kill_filter("addr", call[2]));
  for (std::size_t i = 2; i + 1 < call.size(); i += 2) {
    if (is_word(call[i], "skipme") && (is_word(call[i + 1], "yes") || is_word(call[i + 1], "no"))) {
      spares_self = is_word(call[i + 1], "yes");
    } else {
      filters.push_back(kill_filter(call[i], call[i + 1]));
    }
  }
  const auto is_chosen = [&](const Client& client) {
    return std::ranges::all_of(filters, [&](const ClientFilter& passes) { return passes(client); });
  };
  const Client& self = call.state.client();
  std::size_t killed = 0;
  call.state.shared().clients.for_each([&](Client& client) {
    if (&client == &self || client.is_killed() || !is_chosen(client)) return;
    call.state.member().closings.write(client.addresses().remote, "CLIENT KILL from " + self.addresses().remote);
    client.kill();
    ++killed;
  });
  if (!spares_self && is_chosen(self)) {
    call.state.quit();  // It still gets its reply.
    ++killed;
  }
  if (names_address && killed == 0) throw Refusal("ERR No such client");
  names_address ? call.reply.ok() : call.reply.integer(killed);
}

void client_set_info(const Call& call) {
  if (!is_word(call[2], "lib-name") && !is_word(call[2], "lib-ver"))
    throw Refusal("ERR Unrecognized option '" + excerpt(call[2]) + "'");
  if (!is_label(call[3]))
    throw Refusal("ERR " + excerpt(call[2]) + " cannot contain spaces, newlines or special characters.");
  call.state.client().set_label(
      is_word(call[2], "lib-name") ? &Client::Labels::library : &Client::Labels::library_version, call[3]);
}

void client_reply(const Call& call) {
  using enum ClientState::Replies;
  if (is_word(call[2], "on") || is_word(call[2], "off")) {
    call.state.set_replies(is_word(call[2], "on") ? sent : dropped);
  } else if (is_word(call[2], "skip")) {
    call.state.skip_next_reply();
  } else {
    refuse_syntax();
  }
}

/// Runs a subcommand whose reply is OK. False if there is none such.
bool change_client(const Call& call) {
  if (is_word(call[1], "setname") && call.size() == 3) {
    name_client(call.state.client(), call[2]);
  } else if (is_word(call[1], "setinfo") && call.size() == 4) {
    client_set_info(call);
  } else if (is_word(call[1], "reply") && call.size() == 3) {
    client_reply(call);
  } else if (is_word(call[1], "tracking") && call.size() >= 3) {
    client_tracking(call);
  } else if (is_word(call[1], "caching") && call.size() == 3) {
    client_caching(call);
  } else {
    return false;
  }
  return true;
}

}  // namespace

void name_client(Client& client, std::string_view name) {
  if (!is_label(name)) throw Refusal("ERR Client names cannot contain spaces, newlines or special characters.");
  client.set_label(&Client::Labels::name, name);
}

void client_command(const Call& call) {
  const auto is = [&](std::string_view word) { return is_word(call[1], word) && call.size() == 2; };
  Client& client = call.state.client();
  if (is("id")) {
    call.reply.integer(client.id());
  } else if (is("getname")) {
    const std::string name = client.labels().name;
    name.empty() ? call.reply.null() : call.reply.string(name);
  } else if (is("info")) {
    client.set_activity(call.state.activity("client|info", call.reply));
    call.reply.text(describe_client(client));
  } else if (is_word(call[1], "list")) {
    client.set_activity(call.state.activity("client|list", call.reply));
    client_list(call);
  } else if (is_word(call[1], "kill") && call.size() >= 3) {
    client_kill(call);
  } else if (is("getredir")) {
    call.reply.integer(call.state.tracking() ? call.state.tracking()->redirect : -1);
  } else if (is("trackinginfo")) {
    client_tracking_info(call);
  } else if (change_client(call)) {
    call.reply.ok();
  } else {
    refuse_subcommand(
        call, "ID, INFO, GETNAME, SETNAME, SETINFO, LIST, KILL, REPLY, TRACKING, CACHING, GETREDIR and TRACKINGINFO");
  }
}

}  // namespace headroom::detail
