#include "server/src/client/client_state.hpp"

#include <algorithm>

#include "server/src/common/words.hpp"

namespace headroom::detail {

ClientState::ClientState(Shared& shared, ClientMemory::Account& account, Client::Addresses addresses,
                         const std::function<void()>& wake)
    : shared_(shared),
      multi_(account, member().options.max_request_size),
      client_(shared.clients, std::move(addresses), wake),
      is_authenticated_(member().options.password.empty()) {}

void ClientState::transact(Reply& reply, FunctionRef<bool(Transaction&)> body) {
  const InternalRegion selected = region();  // A copy, since the body may select anew.
  int late_attempts = 0;                     // So that a thread which was only preempted does not give up.
  RightOfWay::Claim claim(shared_.right_of_way);
  for (TimePoint first_conflict = never;;) {
    reply.rewind();
    Transaction transaction(selected, member().cache.clock().now(), member().options.max_request_size);
    if (first_conflict != never) transaction.allow_stale_counts();
    const Attempt outcome = attempt(transaction, body, claim.is_held());
    if (outcome == Attempt::done) return;

    const TimePoint now = steady_now();
    first_conflict = std::min(first_conflict, now);
    const bool is_held_up = outcome == Attempt::must_give_way || now - first_conflict > time_per_turn;
    if (is_held_up && lane_ == Lane::clients) throw NeedsLane(Lane::workers);
    if (outcome == Attempt::must_give_way) {
      end_scripts();  // Waiting takes none of their time.
      shared_.right_of_way.wait();
    } else if (now - first_conflict > std::chrono::seconds(1) && ++late_attempts > 16) {
      throw Refusal("TRYAGAIN the keys kept changing under the command for a second, and nothing was written");
    } else if (is_held_up) {
      claim.try_take(transaction.read_keys());
    }
  }
}

ClientState::Attempt ClientState::attempt(Transaction& transaction, FunctionRef<bool(Transaction&)> body,
                                          bool has_right_of_way) {
  try {
    if (!body(transaction)) return Attempt::done;
  } catch (const Abort&) {
    // A script may have gone astray only because it read some keys before a write, and others after it.
    if (!script_budget_ || transaction.reads_still_hold()) throw;
    return Attempt::conflicted;
  }
  if (is_local_cache_ && !transaction.written_keys().empty()) {
    throw Refusal("READONLY the region is a local cache; write to its master");
  }
  RightOfWay& right = shared_.right_of_way;
  if (!has_right_of_way && right.is_taken() && right.covers_any(transaction.written_keys()))
    return Attempt::must_give_way;
  std::optional<Tracking::Author> author;
  if (tracking_ && tracking_->no_loop) author.emplace(client_.id(), transaction.written_keys());
  return transaction.commit() ? Attempt::done : Attempt::conflicted;
}

void ClientState::authenticate(std::string_view user, std::string_view password) {
  if (user != "default" || (!member().options.password.empty() && !member().has_password(password))) {
    ++member().counters.wrong_passwords;
    throw Refusal("WRONGPASS invalid username-password pair or user is disabled.");
  }
  is_authenticated_ = true;
}

void ClientState::reset() noexcept {
  multi_.discard();
  if (std::exchange(tracking_, std::nullopt)) shared_.tracking.stop(client_.id());
  client_.is_subscribed = false;
  client_.database = 0;
  client_.has_broken_redirect = false;
  client_.set_label(&Client::Labels::name, "");
  set_replies(Replies::sent);
  excepts_next_command_ = false;
  region_.reset();
  is_authenticated_ = member().options.password.empty();
}

void ClientState::quit() noexcept {
  if (!std::exchange(has_quit_, true) && client_.leave()) shared_.tracking.report_lost_mail(client_.id());
}

Client::Activity ClientState::activity(std::string_view command, const Reply& reply) const noexcept {
  return {.command = command,
          .queued = multi_.is_open() ? static_cast<std::int64_t>(multi_.size()) : -1,
          .redirect = tracking_ ? tracking_->redirect : -1,
          .broadcasts = tracking_ && tracking_->keys == TrackingMode::Keys::broadcast,
          .protocol = reply.protocol(),
          .multi_bytes = multi_.bytes()};
}

const ScriptBudget& ClientState::script_budget() {
  if (lane_ != Lane::scripts) script_kills_seen_ = shared_.long_scripts.kills;
  if (!script_budget_)
    script_budget_.emplace(shared_.long_scripts, script_kills_seen_, lane_, member().options.script_timeout);
  return *script_budget_;
}

bool ClientState::finish_command(std::string_view name) noexcept {
  end_scripts();
  if (excepts_next_command_ && !multi_.is_open() && name != "client") excepts_next_command_ = false;
  if (replies_to_skip_ == 0) return replies_ == Replies::sent;
  --replies_to_skip_;
  return false;
}

const InternalRegion& ClientState::region() {
  if (!region_) {
    select("0");
  } else if (region_->is_closed()) {
    adopt(InternalRegion(or_refuse(member().databases.named(region_->name()))));
  }
  return *region_;
}

void ClientState::select(std::string_view name_or_number) { adopt(database(name_or_number)); }

InternalRegion ClientState::database(std::string_view name_or_number) const {
  Result<Region> found = member().databases.named(name_or_number.substr(0, 256));
  const std::optional<std::int64_t> number = to_integer(name_or_number);
  if (!found && found.error().code() == Errc::not_found && number) {
    found = member().databases.numbered(static_cast<std::size_t>(*number));
    if (!found && found.error().code() == Errc::not_found) {
      throw Refusal("ERR DB index is out of range: no region has the number " + std::string(name_or_number));
    }
  }
  InternalRegion region(or_refuse(std::move(found)));
  or_refuse(shared_.tracking.cover(region));
  return region;
}

void ClientState::adopt(const InternalRegion& region) {
  or_refuse(shared_.tracking.cover(region));
  if (region_ && (region_->is_closed() || region_->number() != region.number())) multi_.lose_watches();
  client_.database = member().databases.number_of(region);
  is_local_cache_ = member().cache.is_local_cache(region);
  region_ = region;
}

void ClientState::set_tracking(std::optional<TrackingMode> mode) {
  if (mode) {
    or_refuse(shared_.tracking.start(client_.id(), *mode));
  } else if (tracking_) {
    shared_.tracking.stop(client_.id());
  }
  tracking_ = std::move(mode);
  client_.has_broken_redirect = false;
  excepts_next_command_ = excepts_next_command_ && tracking_;
}

bool ClientState::tracks_reads() const noexcept {
  using enum TrackingMode::Keys;
  return tracking_ && tracking_->keys != broadcast &&
         tracking_->keys != (excepts_next_command_ ? not_opted_out : opted_in);
}

}  // namespace headroom::detail
