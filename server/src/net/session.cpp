#include "server/src/net/session.hpp"

#include <algorithm>

namespace headroom::detail {
namespace {

constexpr RequestLimits limits_without_password{.bytes = 8_KiB, .arguments = 16};
constexpr std::size_t output_per_turn = 64_KiB;
constexpr std::size_t output_without_password = 8_KiB;

}  // namespace

Session::Session(Shared& shared, Client::Addresses addresses, const std::function<void()>& wake)
    : account_(shared.member.client_memory, wake),
      reply_(output_, shared.member.options.max_request_size),
      state_(shared, account_, std::move(addresses), wake) {}

Pause Session::run(Lane lane) {
  state_.set_lane(lane);
  const std::size_t output_limit = output_.size() + output_per_turn;
  // The threads for bulk and for scripts are few, and run one request at a turn.
  turn_ends_ = never;
  if (lane != Lane::clients)
    turn_ends_ = steady_now() + (lane == Lane::workers ? time_per_turn : std::chrono::milliseconds(0));
  std::optional<Pause> pause;
  std::uint64_t served = 0;
  try {
    while (!pause) {
      if (state_.has_quit()) {
        pause = Pause::for_good;
      } else if (output_.size() >= output_limit || (turn_ends_ != never && served != 0 && steady_now() >= turn_ends_)) {
        pause = Pause::for_others;
      } else if (has_mail() && output_.size() < output_per_turn) {
        deliver_mail();  // Otherwise a slow reader's mail waits in its Client, which bounds it.
      } else {
        pause = serve_next();
        served += pause ? 0U : 1U;
      }
    }
  } catch (const NoRoom&) {
    reply_.rewind();
    pause = Pause::for_room;
  } catch (const NeedsLane& needed) {
    reply_.rewind();
    wanted_lane_ = needed.lane;
    pause = Pause::for_lane;
  }
  state_.end_scripts();
  if (served != 0) publish_activity();
  parser_.trim();
  if (served != 0) state_.member().counters.commands += served;
  return *pause;
}

void Session::publish_activity() noexcept {
  Client::Activity activity = state_.activity(last_command_, reply_);
  activity.input_bytes = input_.size();
  activity.output_bytes = output_.size();
  client().set_activity(activity);
}

void Session::tidy(Pause pause) noexcept {
  if (pause == Pause::for_room || pause == Pause::for_lane) return;  // What was set aside is still needed.
  if (pause == Pause::for_good) {
    state_.multi().discard();
    input_.consume(input_.size());
    input_.shrink();
  }
  output_.shrink();
  account_.stop_waiting();
}

std::optional<Pause> Session::serve_next() {
  if (!is_authenticated() && output_.size() > output_without_password) return Pause::for_room;
  const RequestParser::Parsed parsed =
      parser_.parse(input_.view(), is_authenticated() ? RequestLimits{state_.member().options.max_request_size}
                                                      : limits_without_password);
  if (parsed.kind == RequestParser::Parsed::Kind::incomplete) {
    input_wanted_ = parsed.size - input_.size() + 16_KiB;
    // With a little to spare, so that the end of the buffer does not cut a read short.
    const std::size_t needed = std::max(parsed.size, std::min(input_.size() + 4_KiB, 16_KiB)) - input_.size();
    return input_.reserve(needed) ? Pause::for_input : Pause::for_room;
  }

  reply_.begin();
  if (parsed.kind == RequestParser::Parsed::Kind::malformed) {
    ++state_.member().counters.protocol_errors;
    reply_.error(std::string("ERR Protocol error: ") + parsed.error + (is_authenticated() ? "" : ", before AUTH"));
    state_.member().closings.write(client().addresses().remote, parsed.error);
    state_.quit();
    return Pause::for_good;
  }
  if (const Arguments arguments = parser_.arguments(); !arguments.empty()) {
    const Command* command = find_command(arguments[0]);
    wanted_lane_ = command != nullptr ? lane_for(*command, arguments, state_) : Lane::clients;
    if (wanted_lane_ > state_.lane()) return Pause::for_lane;
    // Plain reads and writes take no longer than their bytes, which a turn bounds, so they need no clock.
    if (turn_ends_ == never && command != nullptr && command->shortcut == nullptr)
      turn_ends_ = steady_now() + time_per_turn;
    try {
      execute(command, {state_, arguments, reply_});
    } catch (const Refusal& refusal) {
      reply_.rewind();
      reply_.error(refusal.what());
    }
    last_command_ = command != nullptr ? command->name : "NULL";
    if (!state_.finish_command(last_command_)) reply_.rewind();
  }
  input_.consume(parsed.size);
  input_.shrink();
  return std::nullopt;
}

void Session::deliver_mail() {
  if (!mail_) mail_ = client().take_mail();
  reply_.begin();
  const bool pushes = reply_.protocol() == 3;
  const auto begin_invalidation = [&] {
    reply_.push(pushes ? 2 : 3);
    if (!pushes) reply_.string("message");
    reply_.string(pushes ? "invalidate" : invalidation_channel);
  };
  if (mail_->lost_redirect != 0 && pushes) {
    reply_.push(2);
    reply_.string("tracking-redir-broken");
    reply_.integer(mail_->lost_redirect);
  }
  if (mail_->everything && (pushes || client().is_subscribed)) {
    begin_invalidation();
    reply_.null();
  }
  if (!mail_->keys.empty() && (pushes || client().is_subscribed)) {
    begin_invalidation();
    reply_.strings(mail_->keys);
  }
  mail_.reset();
}

}  // namespace headroom::detail
