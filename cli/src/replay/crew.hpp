// A fixed set of threads that run one job together, again and again.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace headroom::cli {

/// The calling thread is member 0, so a crew of one starts no thread.
class Crew {
 public:
  using Job = std::function<void(std::size_t member)>;

  Crew(std::size_t members, Job job);

  /// Runs the job once on every member and waits for them all. Rethrows the first exception.
  void run();

 private:
  void serve(const std::stop_token& stop, std::size_t member);
  void do_job(std::size_t member);

  Job job_;
  std::mutex mutex_;
  std::condition_variable_any changed_;
  std::uint64_t round_ = 0;
  std::size_t busy_ = 0;
  std::exception_ptr first_exception_;
  std::vector<std::jthread> threads_;  // Last, so that they end before what they use.
};

}  // namespace headroom::cli
