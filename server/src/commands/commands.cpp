#include "server/src/commands/commands.hpp"

#include <array>
#include <string>
#include <unordered_map>

#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

const std::unordered_map<std::string_view, const Command*>& commands_by_name() {
  // Never destroyed, since a server that is a global may outlive it.
  static const auto* const table = [] {
    auto* by_name = new std::unordered_map<std::string_view, const Command*>;
    for (const auto group : {string_commands(), key_commands(), keyspace_commands(), script_commands(),
                             transaction_commands(), connection_commands(), server_commands()}) {
      for (const Command& command : group) by_name->emplace(command.name, &command);
    }
    return by_name;
  }();
  return *table;
}

void describe_command(const Command& command, Reply& reply) {
  reply.array(6);
  reply.string(command.name);
  reply.integer(command.arity);
  reply.set(command.is(Command::reads) || command.is(Command::writes) ? 1 : 0);
  if (command.is(Command::reads) || command.is(Command::writes)) {
    reply.status(command.is(Command::writes) ? "write" : "readonly");
  }
  const auto [first, last, step] = command.key_places();
  for (const int place : {first, last, step}) reply.integer(place);
}

}  // namespace

const Command* find_command(std::string_view name) {
  std::array<char, 16> lowered{};
  if (name.size() > lowered.size()) return nullptr;
  std::ranges::transform(name, lowered.begin(), to_lower);
  const auto& table = commands_by_name();
  const auto found = table.find({lowered.data(), name.size()});
  return found != table.end() ? found->second : nullptr;
}

void list_commands(const Call& call) {
  if (call.size() == 1) {
    call.reply.array(commands_by_name().size());
    for (const auto& [name, command] : commands_by_name()) describe_command(*command, call.reply);
  } else if (is_word(call[1], "count")) {
    call.reply.integer(commands_by_name().size());
  } else {
    refuse_subcommand(call, "COUNT");
  }
}

void refuse_syntax() { throw Refusal("ERR syntax error"); }

void refuse_arity(std::string_view name) {
  throw Refusal("ERR wrong number of arguments for '" + std::string(name) + "' command");
}

void refuse_unknown(Arguments arguments) {
  std::string start;
  for (const std::string_view argument : arguments.subspan(1)) {
    if (start.size() < 128) start.append("'").append(excerpt(argument)).append("' ");
  }
  throw Refusal("ERR unknown command '" + excerpt(arguments[0]) + "', with args beginning with: " + start);
}

void refuse_subcommand(const Call& call, std::string_view known) {
  throw Refusal("ERR unknown subcommand or wrong number of arguments for '" + excerpt(call[1]) + "'. Headroom has " +
                std::string(known));
}

std::int64_t integer_in(std::string_view argument) {
  const std::optional<std::int64_t> number = to_integer(argument);
  if (!number) throw Refusal("ERR value is not an integer or out of range");
  return *number;
}

}  // namespace headroom::detail
