#include "server/src/http/service.hpp"

#include <algorithm>
#include <boost/asio/executor_work_guard.hpp>
#include <thread>
#include <vector>

#include "base/src/threads/thread.hpp"
#include "server/src/http/exchange.hpp"

namespace headroom::detail {
namespace http {
namespace {

constexpr std::size_t max_exchanges = 64;
// No new text of the metrics is made while those that are being sent hold this much.
constexpr std::size_t metrics_memory = 4_MiB;
// After a failure that trying again at once would only repeat.
constexpr std::chrono::milliseconds retry_delay{100};

class Port final : public HttpService {
 public:
  explicit Port(Member& member) : member_(member) {}
  Port(const Port&) = delete;
  Port& operator=(const Port&) = delete;

  ~Port() override {
    context_.stop();
    if (thread_.joinable()) thread_.join();
    if (acceptor_) stop_listening(*acceptor_);
    for (const auto& exchange : exchanges_) exchange->close();
  }

  Result<> open() {
    return listen_on(context_, member_.options, *member_.options.http_port)
        .and_then([&](Acceptor acceptor) {
          member_.options.http_port = acceptor.local_endpoint().port();
          acceptor_.emplace(std::move(acceptor));
          return start_thread("headroom-http", [this] { run(); });
        })
        .map([&](std::thread thread) { thread_ = std::move(thread); });
  }

 private:
  using Phase = Exchange::Phase;
  using Time = Exchange::Time;

  static Time now() noexcept { return std::chrono::steady_clock::now(); }

  // Each round works out what is due from the state alone, so whatever an exception cuts short is made up for.
  void run() noexcept {
    const auto keep_running = asio::make_work_guard(context_);
    while (!context_.stopped()) {
      const Result<> round = guarded([&] {
        close_the_overdue();
        history_.sample_if_due(member_, now());
        if (metrics_due() <= now()) send_metrics();
        if (accept_due_ <= now()) accept();
        context_.run_one_until(next_due());
        return Result<>();
      });
      if (!round) std::this_thread::sleep_for(retry_delay);
    }
  }

  // Always in the future, since Asio runs no handler otherwise.
  Time next_due() const noexcept {
    Time due = std::min({history_.due(), metrics_due(), accept_due_});
    for (const auto& exchange : exchanges_) due = std::min(due, exchange->deadline());
    return std::max(due, now() + std::chrono::milliseconds(1));
  }

  void close_the_overdue() {
    const Time time = now();
    for (const auto& exchange : exchanges_) {
      if (exchange->deadline() > time) continue;
      if (exchange->phase() == Phase::reading || exchange->has_unsent_bytes()) ++counters_.timeouts;
      exchange->time_out();
    }
    std::erase_if(exchanges_, [](const auto& exchange) { return exchange->phase() == Phase::closed; });
  }

  void accept() {
    acceptor_->async_accept(context_.get_executor(), [this](const boost::system::error_code& error, Socket socket) {
      accept_due_ = error ? now() + retry_delay : now();
      const bool failed_before = std::exchange(accept_failed_, error.failed());
      if (!error) {
        welcome(std::move(socket));
      } else if (!failed_before) {
        member_.cache.log(LogLevel::warning, "cannot accept an HTTP client: " + error.message());
      }
    });
    accept_due_ = Time::max();
  }

  void welcome(Socket socket) {
    if (exchanges_.size() == max_exchanges) displace_one();
    exchanges_.push_back(
        std::make_shared<Exchange>(std::move(socket), member_.tls.get(), routes_, member_.options.client_timeout));
    exchanges_.back()->start();
  }

  // The oldest of the larger group goes, so that neither silent clients nor slow readers can crowd out the others.
  void displace_one() noexcept {
    const auto served = static_cast<std::size_t>(std::ranges::count_if(exchanges_, &Exchange::is_being_served));
    const auto oldest = std::ranges::find(exchanges_, served > max_exchanges / 2, &Exchange::is_being_served);
    (*oldest)->close();
    exchanges_.erase(oldest);
    ++counters_.displaced;
  }

  Time metrics_due() const noexcept {
    if (std::ranges::find(exchanges_, Phase::awaiting_metrics, &Exchange::phase) == exchanges_.end())
      return Time::max();
    std::size_t held = 0;
    for (const auto& sent : metrics_texts_) {
      if (const auto text = sent.lock()) held += text->capacity();
    }
    return held < metrics_memory ? metrics_rested_at_ : Time::max();
  }

  // All who wait share one text, so a slow reader delays the others once, however many like it there are.
  void send_metrics() {
    const Time start = now();
    const Response response = metrics_response(member_, counters_);
    // Making it stops writers now and then, so it gets only a part of the time.
    metrics_rested_at_ = now() + std::min<Time::duration>(3 * (now() - start), std::chrono::seconds(1));
    std::erase_if(metrics_texts_, [](const auto& text) { return text.expired(); });
    metrics_texts_.emplace_back(response.body);
    for (const auto& exchange : exchanges_) {
      if (exchange->phase() == Phase::awaiting_metrics) exchange->send(response);
    }
  }

  Member& member_;
  Counters counters_;
  History history_;
  Routes routes_{member_, history_, counters_};

  asio::io_context context_{1};
  std::optional<Acceptor> acceptor_;
  Time accept_due_;
  bool accept_failed_ = false;
  std::vector<std::shared_ptr<Exchange>> exchanges_;  // The oldest first.
  std::vector<std::weak_ptr<const std::string>> metrics_texts_;
  Time metrics_rested_at_;
  std::thread thread_;
};

}  // namespace
}  // namespace http

Result<std::unique_ptr<HttpService>> HttpService::start(Member& member) {
  auto port = std::make_unique<http::Port>(member);
  return port->open().map([&]() -> std::unique_ptr<HttpService> { return std::move(port); });
}

}  // namespace headroom::detail
