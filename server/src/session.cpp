#include "server/src/session.hpp"

#include <algorithm>

#include "server/src/words.hpp"

namespace headroom::detail {
namespace {

constexpr RequestLimits limits_without_password{.bytes = 8_KiB, .arguments = 16};
constexpr std::size_t output_per_turn = 64_KiB;
constexpr std::size_t output_without_password = 8_KiB;
constexpr std::chrono::milliseconds time_per_turn{2};
constexpr std::chrono::seconds time_for_conflicts{1};

/// The command has changed nothing, and takes too long for a thread that serves other clients.
struct NeedsWorker : std::exception {};

}  // namespace

Session::Session(Shared& shared, std::string address, const std::function<void()>& wake)
    : shared_(shared),
      account_(member().client_memory, wake),
      reply_(output_, member().options.max_request_size),
      multi_(account_, member().options.max_request_size),
      client_(shared.clients, std::move(address), wake),
      is_authenticated_(member().options.password.empty()) {}

Session::~Session() {
  if (tracking_) shared_.tracking.stop(client_.id());
}

Pause Session::run(bool may_block) {
  may_block_ = may_block;
  const std::size_t output_limit = output_.size() + output_per_turn;
  const TimePoint turn_ends = may_block ? steady_now() + time_per_turn : never;
  std::optional<Pause> pause;
  std::uint64_t served = 0;
  try {
    while (!pause) {
      if (is_over_) {
        pause = Pause::for_good;
      } else if (output_.size() >= output_limit || (may_block && served != 0 && steady_now() >= turn_ends)) {
        pause = Pause::for_others;
      } else if (has_mail() && output_.size() < output_per_turn) {
        deliver_mail();  // A client that reads slowly has its mail pile up, where that is bounded.
      } else {
        pause = serve_next();
        served += pause ? 0U : 1U;
      }
    }
  } catch (const NoRoom&) {
    reply_.rewind();
    pause = Pause::for_room;
  } catch (const NeedsWorker&) {
    reply_.rewind();
    pause = Pause::for_worker;
  }
  parser_.trim();
  if (served != 0) member().counters.commands += served;
  return *pause;
}

void Session::tidy(Pause pause) noexcept {
  if (pause == Pause::for_room || pause == Pause::for_worker) return;  // What was set aside is still needed.
  if (pause == Pause::for_good) {
    multi_.discard();
    input_.consume(input_.size());
    input_.shrink();
  }
  output_.shrink();
  account_.stop_waiting();
}

std::optional<Pause> Session::serve_next() {
  if (!is_authenticated_ && output_.size() > output_without_password) return Pause::for_room;
  const RequestParser::Parsed parsed = parser_.parse(
      input_.view(), is_authenticated_ ? RequestLimits{member().options.max_request_size} : limits_without_password);
  if (parsed.kind == RequestParser::Parsed::Kind::incomplete) {
    input_wanted_ = parsed.size - input_.size() + 16_KiB;
    // With a little to spare, so that the end of the buffer does not cut a read short.
    const std::size_t needed = std::max(parsed.size, std::min(input_.size() + 4_KiB, 16_KiB)) - input_.size();
    return input_.reserve(needed) ? Pause::for_input : Pause::for_room;
  }

  reply_.begin();
  if (parsed.kind == RequestParser::Parsed::Kind::malformed) {
    ++member().counters.protocol_errors;
    reply_.error(std::string("ERR Protocol error: ") + parsed.error + (is_authenticated_ ? "" : ", before AUTH"));
    quit();
    return Pause::for_good;
  }
  if (const Arguments arguments = parser_.arguments(); !arguments.empty()) {
    const Command* command = find_command(arguments[0]);
    if (!may_block_ && command != nullptr && blocks(*command)) return Pause::for_worker;
    try {
      execute(command, arguments);
    } catch (const Refusal& refusal) {
      reply_.rewind();
      reply_.error(refusal.what());
    }
    if (exceptions_left_ != 0 && !multi_.is_open()) --exceptions_left_;
  }
  input_.consume(parsed.size);
  input_.shrink();
  return std::nullopt;
}

bool Session::blocks(const Command& command) {
  if (!is_authenticated_ || (multi_.is_open() && !command.is(Command::unqueued))) return false;
  if (command.is(Command::slow) || multi_.is_slow()) return true;
  if (!command.is(Command::reads) && !command.is(Command::writes)) return false;
  try {
    region();
  } catch (const Refusal&) {
    return true;  // By the time that it runs, there may be a region that blocks.
  }
  return region_blocks_ || (command.is(Command::writes) && writers_may_pause(*member().cache));
}

void Session::execute(const Command* command, Arguments arguments) {
  try {
    admit(command, arguments);
    if (multi_.is_open() && !command->is(Command::unqueued)) {
      multi_.enqueue(*command, arguments);
      reply_.status("QUEUED");
      return;
    }
  } catch (const Refusal&) {
    multi_.spoil();
    throw;
  }

  Call call{*this, arguments, reply_};
  if (command->keys == Command::Keys::none) {
    command->run(call);
    return;
  }
  const Region& selected = region();
  track_reads(*command, arguments);
  // A shortcut neither says who writes, nor asks whether it may.
  const bool needs_transaction =
      command->is(Command::writes) && ((tracking_ && tracking_->no_loop) || is_local_cache(selected));
  if (command->shortcut != nullptr && !needs_transaction && command->shortcut(call, selected)) return;
  transact([&](Transaction& transaction) {
    call.transaction = &transaction;
    command->run(call);
    return true;
  });
}

void Session::admit(const Command* command, Arguments arguments) {
  if (command == nullptr) refuse_unknown(arguments);
  if (!command->takes(arguments.size())) refuse_arity(command->name);
  if (!is_authenticated_ && !command->is(Command::open_to_all)) throw Refusal("NOAUTH Authentication required.");
  if (client_.is_subscribed && reply_.protocol() == 2 && !command->is(Command::while_subscribed)) {
    throw Refusal("ERR Can't execute '" + std::string(command->name) +
                  "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context");
  }
  if (multi_.is_open() && command->keys == Command::Keys::none && !command->is(Command::unqueued) &&
      !command->is(Command::repeatable)) {
    throw Refusal("ERR '" + std::string(command->name) + "' cannot be part of a transaction; send it before or after");
  }
}

void Session::transact(FunctionRef<bool(Transaction&)> body) {
  const Region selected = region();  // A copy, since the body may select anew.
  int late_attempts = 0;             // So that a thread which was only preempted does not give up.
  for (TimePoint first_conflict = never;;) {
    reply_.rewind();
    Transaction transaction(selected, clock_of(*member().cache).now(), member().options.max_request_size);
    if (!body(transaction)) return;
    if (is_local_cache(selected) && !transaction.written_keys().empty()) {
      throw Refusal("READONLY the region is a local cache; write to its master");
    }
    std::optional<Tracking::Author> author;
    if (tracking_ && tracking_->no_loop) author.emplace(client_.id(), transaction.written_keys());
    if (transaction.commit()) return;

    const TimePoint now = steady_now();
    first_conflict = std::min(first_conflict, now);
    if (!may_block_ && now - first_conflict > time_per_turn) throw NeedsWorker();
    if (now - first_conflict > time_for_conflicts && ++late_attempts > 16) {
      throw Refusal("TRYAGAIN the keys kept changing under the command for a second, and nothing was written");
    }
  }
}

void Session::authenticate(std::string_view user, std::string_view password) {
  if (user != "default" || (!member().options.password.empty() && !member().has_password(password))) {
    ++member().counters.wrong_passwords;
    throw Refusal("WRONGPASS invalid username-password pair or user is disabled.");
  }
  is_authenticated_ = true;
}

void Session::reset() noexcept {
  multi_.discard();
  if (std::exchange(tracking_, std::nullopt)) shared_.tracking.stop(client_.id());
  client_.is_subscribed = false;
  client_.database = 0;
  client_.set_name("");
  region_.reset();
  reply_.set_protocol(2);
  is_authenticated_ = member().options.password.empty();
}

const Region& Session::region() {
  if (!region_) {
    select("0");
  } else if (is_closed(*region_)) {
    adopt(or_refuse(member().cache->region(region_->name())));
  }
  return *region_;
}

void Session::select(std::string_view name_or_number) {
  Result<Region> found = member().cache->region(name_or_number.substr(0, 256));
  const std::optional<std::int64_t> number = to_integer(name_or_number);
  if (!found && found.error().code() == Errc::not_found && number) {
    found = region_numbered(*member().cache, static_cast<std::size_t>(*number));
    if (!found) {
      throw Refusal("ERR DB index is out of range: no region has the number " + std::string(name_or_number));
    }
  }
  adopt(or_refuse(std::move(found)));
}

void Session::adopt(const Region& region) {
  or_refuse(shared_.tracking.cover(region));
  if (region_ && (is_closed(*region_) || number_of(*region_) != number_of(region))) multi_.lose_watches();
  client_.database = number_of(region);
  region_blocks_ = is_backed(region);
  region_ = region;
}

void Session::set_tracking(std::optional<TrackingMode> mode) {
  if (mode) {
    or_refuse(shared_.tracking.start(client_.id(), *mode));
  } else if (tracking_) {
    shared_.tracking.stop(client_.id());
  }
  tracking_ = std::move(mode);
}

void Session::track_reads(const Command& command, Arguments arguments) {
  using enum TrackingMode::Keys;
  if (!tracking_ || !command.is(Command::reads) || tracking_->keys == broadcast) return;
  if (tracking_->keys == (exceptions_left_ != 0 ? not_opted_out : opted_in)) return;
  for_each_key(command, arguments, [&](std::string_view key) { shared_.tracking.remember(client_.id(), key); });
}

void Session::deliver_mail() {
  if (!mail_) mail_ = client_.take_mail();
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
  if (mail_->everything && (pushes || client_.is_subscribed)) {
    begin_invalidation();
    reply_.null();
  }
  if (!mail_->keys.empty() && (pushes || client_.is_subscribed)) {
    begin_invalidation();
    reply_.strings(mail_->keys);
  }
  mail_.reset();
}

}  // namespace headroom::detail
