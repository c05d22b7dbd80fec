#include "server/src/net/resp_service.hpp"

#include <array>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <deque>
#include <thread>

#include "base/src/threads/thread.hpp"
#include "server/src/net/connection.hpp"

namespace headroom::detail {
namespace {

using Timer = asio::basic_waitable_timer<std::chrono::steady_clock, asio::wait_traits<std::chrono::steady_clock>,
                                         asio::io_context::executor_type>;

struct LaneThreads {
  Lane lane;
  const char* name;
  std::size_t count;
};
constexpr std::array<LaneThreads, 3> lane_threads{
    {{Lane::workers, "headroom-work", 16}, {Lane::bulk, "headroom-bulk", 1}, {Lane::scripts, "headroom-script", 2}}};

// Waking a thread costs the client more than a command costs the server. So while requests come less than `busy_poll`
// apart, the thread looks for the next one instead of sleeping.
void serve(asio::io_context& context, std::chrono::microseconds busy_poll) {
  if (busy_poll.count() == 0) {
    context.run();
    return;
  }
  for (TimePoint idle_since = steady_now(); context.run_one() != 0; idle_since = steady_now()) {
    for (TimePoint now = steady_now(); now - idle_since < busy_poll && !context.stopped(); now = steady_now()) {
      if (context.poll() != 0) idle_since = steady_now();
    }
  }
}

class Listening final : public RespService {
 public:
  explicit Listening(Member& member) : member_(member), shared_(member), loops_(member.options.threads) {
    for (Loop& loop : loops_) sweeps_.emplace_back(loop.context);
  }
  Listening(const Listening&) = delete;
  Listening& operator=(const Listening&) = delete;

  ~Listening() override {
    shared_.long_scripts.must_stop = true;
    for (const LaneThreads& each : lane_threads) lanes_.of(each.lane).stop();
    for (Loop& loop : loops_) loop.context.stop();
    for (std::thread& thread : threads_) {
      if (thread.joinable()) thread.join();
    }
    if (acceptor_) stop_listening(*acceptor_);
    for (Loop& loop : loops_) {
      while (!loop.connections.empty()) std::shared_ptr(*loop.connections.begin())->finish();
    }
  }

  Result<> listen() {
    return listen_on(loops_[0].context, member_.options, member_.options.port).map([&](Acceptor acceptor) {
      member_.options.port = acceptor.local_endpoint().port();
      acceptor_.emplace(std::move(acceptor));
    });
  }

  Result<> start() override {
    accept();
    for (std::size_t i = 0; i < loops_.size(); ++i) sweep_later(i);
    Result<> started;
    for (Loop& loop : loops_)
      started = started.and_then([&] { return run("headroom-resp", loop.context, member_.options.busy_poll); });
    for (const LaneThreads& each : lane_threads) {
      for (std::size_t i = 0; i < each.count; ++i)
        started = started.and_then([&] { return run(each.name, lanes_.of(each.lane), {}); });
    }
    return started;
  }

 private:
  Result<> run(const char* name, asio::io_context& context, std::chrono::microseconds busy_poll) {
    const auto body = [&context, busy_poll] {
      const auto keep_running = asio::make_work_guard(context);
      while (!context.stopped()) static_cast<void>(guarded([&] { return serve(context, busy_poll), Result<>(); }));
    };
    std::thread& place = threads_.emplace_back();  // First, since a running thread must not be dropped.
    return start_thread(name, body).map([&](std::thread thread) { place = std::move(thread); });
  }

  void accept() {
    Loop& loop = loops_[next_loop_++ % loops_.size()];
    acceptor_->async_accept(loop.context.get_executor(),
                            [this, &loop](const boost::system::error_code& error, Socket socket) {
                              is_accepting_ = false;
                              // Most likely the process is out of descriptors. The next sweep tries again.
                              if (error) {
                                member_.cache.log(LogLevel::warning, "cannot accept a client: " + error.message());
                                return;
                              }
                              accept();
                              welcome(loop, std::move(socket));
                            });
    is_accepting_ = true;
  }

  void welcome(Loop& loop, Socket socket) {
    ServerCounters& counters = member_.counters;
    if (counters.connections >= member_.options.max_connections) {
      ++counters.rejected;
      boost::system::error_code ignored;
      member_.closings.write(socket.remote_endpoint(ignored).address().to_string(),
                             "there are max_connections already");
      if (!member_.tls)
        socket.write_some(asio::buffer(std::string_view("-ERR max number of clients reached\r\n")), ignored);
      return;
    }
    auto connection = std::make_shared<Connection>(shared_, loop, lanes_, std::move(socket));
    ++counters.connections;
    ++counters.accepted;
    asio::post(loop.context, [connection = std::move(connection)] { connection->start(); });
  }

  void sweep_later(std::size_t index) {
    sweeps_[index].expires_after(std::min(member_.options.client_timeout, std::chrono::milliseconds(1000)) / 4);
    sweeps_[index].async_wait([this, index](const boost::system::error_code&) {
      sweep_later(index);
      const auto now = std::chrono::steady_clock::now();
      auto& connections = loops_[index].connections;
      for (auto next = connections.begin(); next != connections.end();) std::shared_ptr(*next++)->check_timeout(now);
      if (index != 0) return;
      if (!is_accepting_) accept();
      shared_.tracking.audit();
    });
  }

  // Handlers that never ran hold connections, and so sockets of the loops; those of the first loop, of any other too.
  struct Loops : std::deque<Loop> {
    using std::deque<Loop>::deque;
    ~Loops() {
      while (!empty()) pop_front();
    }
  };

  Member& member_;
  Shared shared_;
  Loops loops_;
  Lanes lanes_;
  std::deque<Timer> sweeps_;
  std::optional<Acceptor> acceptor_;
  std::size_t next_loop_ = 0;
  bool is_accepting_ = false;
  std::deque<std::thread> threads_;
};

}  // namespace

Result<std::unique_ptr<RespService>> RespService::open(Member& member) {
  auto service = std::make_unique<Listening>(member);
  return service->listen().map([&]() -> std::unique_ptr<RespService> { return std::move(service); });
}

}  // namespace headroom::detail
