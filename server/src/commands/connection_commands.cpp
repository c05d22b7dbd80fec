// Commands that concern the connection itself, other than CLIENT.
#include <array>

#include "server/src/commands/commands.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

void ping(const Call& call) {
  if (call.size() > 2) refuse_arity("ping");
  if (call.state.client().is_subscribed && call.reply.protocol() == 2) {
    call.reply.strings(std::array<std::string_view, 2>{"pong", call.size() == 2 ? call[1] : ""});
  } else {
    call.size() == 2 ? call.reply.string(call[1]) : call.reply.status("PONG");
  }
}

void auth(const Call& call) {
  if (call.size() > 3) refuse_syntax();
  if (call.size() == 2 && call.state.member().options.password.empty()) {
    throw Refusal(
        "ERR AUTH <password> called without any password configured for the default user. Are you sure your "
        "configuration is correct?");
  }
  call.state.authenticate(call.size() == 3 ? call[1] : "default", call.arguments.back());
  call.reply.ok();
}

void hello(const Call& call) {
  ClientState& state = call.state;
  Reply& reply = call.reply;
  const std::optional<std::int64_t> protocol = call.size() > 1 ? to_integer(call[1]) : reply.protocol();
  if (!protocol) throw Refusal("ERR Protocol version is not an integer or out of range");
  if (*protocol != 2 && *protocol != 3) throw Refusal("NOPROTO unsupported protocol version");
  std::optional<std::string_view> name;
  for (std::size_t i = 2; i < call.size(); ++i) {
    if (is_word(call[i], "auth") && i + 2 < call.size()) {
      state.authenticate(call[i + 1], call[i + 2]);
      i += 2;
    } else if (is_word(call[i], "setname") && i + 1 < call.size()) {
      name = call[++i];
    } else {
      throw Refusal("ERR Syntax error in HELLO option '" + excerpt(call[i]) + "'");
    }
  }
  if (!state.is_authenticated()) throw Refusal("NOAUTH the server has a password: send HELLO 3 AUTH default PASSWORD");
  if (name) name_client(state.client(), *name);

  reply.set_protocol(static_cast<int>(*protocol));
  reply.map(7);
  for (const std::string_view word : {"server", "redis", "version", redis_version, "proto"}) reply.string(word);
  reply.integer(*protocol);
  reply.string("id");
  reply.integer(state.client().id());
  for (const std::string_view word : {"mode", "standalone", "role", "master", "modules"}) reply.string(word);
  reply.array(0);
}

void select_region(const Call& call) {
  call.state.select(call[1]);
  call.reply.ok();
}

void quit(const Call& call) {
  call.state.quit();
  call.reply.ok();
}

void reset(const Call& call) {
  call.state.reset();
  call.reply.set_protocol(2);
  call.reply.status("RESET");
}

void confirm_channel(const Call& call, std::string_view verb, std::optional<std::string_view> channel,
                     bool subscribed) {
  call.reply.push(3);
  call.reply.string(verb);
  channel ? call.reply.string(*channel) : call.reply.null();
  call.reply.integer(subscribed ? 1 : 0);
}

void subscribe(const Call& call) {
  for (const std::string_view channel : call.arguments.subspan(1)) {
    if (channel != invalidation_channel) throw Refusal("ERR the only channel is __redis__:invalidate");
    confirm_channel(call, "subscribe", channel, true);
  }
  call.state.client().is_subscribed = true;
}

void unsubscribe(const Call& call) {
  bool subscribed = call.state.client().is_subscribed;
  if (call.size() == 1) {
    confirm_channel(call, "unsubscribe",
                    std::exchange(subscribed, false) ? std::optional(invalidation_channel) : std::nullopt, false);
  }
  for (const std::string_view channel : call.arguments.subspan(1)) {
    subscribed = subscribed && channel != invalidation_channel;
    confirm_channel(call, "unsubscribe", channel, subscribed);
  }
  call.state.client().is_subscribed = subscribed;
}

}  // namespace

std::span<const Command> connection_commands() noexcept {
  using enum Command::Trait;
  static constexpr std::array commands{
      Command{"ping", -1, ping, repeatable | while_subscribed | in_scripts},
      Command{"echo", 2, [](const Call& call) { call.reply.string(call[1]); }, repeatable | in_scripts},
      Command{"auth", -2, auth, open_to_all},
      Command{"hello", -1, hello, open_to_all},
      Command{"select", 2, select_region},
      Command{"quit", -1, quit, unqueued | open_to_all | while_subscribed},
      Command{"reset", 1, reset, unqueued | open_to_all | while_subscribed},
      Command{"client", -2, client_command},
      Command{"subscribe", -2, subscribe, while_subscribed},
      Command{"unsubscribe", -1, unsubscribe, while_subscribed},
  };
  return commands;
}

}  // namespace headroom::detail
