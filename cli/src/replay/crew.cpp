#include "cli/src/replay/crew.hpp"

#include <fmt/format.h>
#include <system_error>
#include <utility>

#include "cli/src/common/failure.hpp"

namespace headroom::cli {

Crew::Crew(std::size_t members, Job job) : job_(std::move(job)) {
  try {
    for (std::size_t member = 1; member < members; ++member) {
      threads_.emplace_back([this, member](const std::stop_token& stop) { serve(stop, member); });
    }
  } catch (const std::system_error& error) {
    throw Failure(fmt::format("cannot start {} threads ({}); ask for fewer", members, error.what()));
  }
}

void Crew::run() {
  std::unique_lock lock(mutex_);
  ++round_;
  busy_ = threads_.size() + 1;
  lock.unlock();
  changed_.notify_all();

  do_job(0);

  lock.lock();
  changed_.wait(lock, [this] { return busy_ == 0; });
  if (first_exception_) std::rethrow_exception(std::exchange(first_exception_, nullptr));
}

void Crew::serve(const std::stop_token& stop, std::size_t member) {
  for (std::uint64_t round = 1;; ++round) {
    std::unique_lock lock(mutex_);
    if (!changed_.wait(lock, stop, [&] { return round_ == round; })) return;
    lock.unlock();
    do_job(member);
  }
}

void Crew::do_job(std::size_t member) {
  std::exception_ptr exception;
  try {
    job_(member);
  } catch (...) {
    exception = std::current_exception();
  }
  const std::scoped_lock lock(mutex_);
  if (!first_exception_) first_exception_ = std::move(exception);
  if (--busy_ == 0) changed_.notify_all();
}

}  // namespace headroom::cli
