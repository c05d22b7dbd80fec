// A real process, killed with SIGKILL while it writes.
#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <utility>

#include "tests/storage/disk/disk_support.hpp"
#include "tests/storage/disk/disk_workload.hpp"

namespace headroom::test {
namespace {

using Steps = std::array<std::size_t, workload_threads>;

/// Runs disk_writer. A fork alone would not do, since RocksDB's threads would be missing from it.
class WriterProcess {
 public:
  WriterProcess(const std::string& directory, const Steps& first) : acknowledged_(first) {
    std::vector<std::string> words{HEADROOM_DISK_WRITER, directory};
    for (const std::size_t step : first) words.push_back(std::to_string(step));
    std::vector<char*> arguments(words.size() + 1);
    std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });

    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) throw std::system_error(errno, std::generic_category(), "pipe");
    output_ = ends[0];
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    const int error = posix_spawn(&id_, arguments[0], &actions, nullptr, arguments.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    if (error != 0) throw std::system_error(error, std::generic_category(), words[0]);
  }
  WriterProcess(const WriterProcess&) = delete;
  WriterProcess& operator=(const WriterProcess&) = delete;
  ~WriterProcess() {
    if (id_ != 0) kill_now();
    close(output_);
  }

  /// Returns false if the process has ended.
  bool await_step() {
    Acknowledgement done{};
    if (read(output_, &done, sizeof done) != sizeof done) return false;
    acknowledged_.at(done.thread) = done.step + 1;
    return true;
  }

  /// Returns how many steps each thread has acknowledged.
  Steps kill_now() {
    kill(id_, SIGKILL);
    int status = 0;
    waitpid(std::exchange(id_, 0), &status, 0);
    EXPECT_TRUE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL) << "the writer ended by itself: " << status;
    while (await_step()) continue;
    return acknowledged_;
  }

 private:
  pid_t id_ = 0;
  int output_ = -1;
  Steps acknowledged_;
};

void replay_step(Contents& model, std::size_t thread, std::size_t step) {
  for (auto& [key, value] : workload_step(thread, step)) {
    if (value) {
      model[key] = std::move(*value);
    } else {
      model.erase(key);
    }
  }
}

class DiskCrash : public DiskTest {
 protected:
  /// What a new region finds in the store, by the thread that wrote it.
  std::array<Contents, workload_threads> recover() {
    const Region region = must(open({}).create_region("ledger", {.disk_store = store(), .persistent = true}));
    std::array<Contents, workload_threads> found;
    for (const auto& [key, value] : must(region.scan([](auto, auto) { return true; }))) {
      found.at(static_cast<std::size_t>(key.front() - '0'))[key] = value.view();
    }
    TearDown();
    close_store();
    return found;
  }
};

TEST_F(DiskCrash, NoAcknowledgedWriteIsLostAndNoBatchTorn) {
  std::array<Contents, workload_threads> models;
  Steps replayed{};
  detail::Random random(1);
  for (int round = 0; round < (is_sanitized ? 8 : 100); ++round) {
    WriterProcess writer(directory(), replayed);
    for (std::size_t steps = 1 + random() % 150; steps > 0; --steps) ASSERT_TRUE(writer.await_step());
    const Steps acknowledged = writer.kill_now();

    const auto found = recover();
    for (std::size_t thread = 0; thread < workload_threads; ++thread) {
      while (replayed[thread] < acknowledged[thread]) replay_step(models[thread], thread, replayed[thread]++);
      if (found[thread] == models[thread]) continue;
      // The step that was under way may be there too, but only whole.
      replay_step(models[thread], thread, replayed[thread]++);
      ASSERT_TRUE(found[thread] == models[thread]) << "round " << round << ", step " << acknowledged[thread];
    }
  }
}

TEST_F(DiskCrash, AKillAtAnyStageOfCreationLeavesAStoreThatOpens) {
  for (const char* stage : {"", "/HEADROOM.new", "/persistent", "/persistent/CURRENT", "/HEADROOM"}) {
    std::filesystem::remove_all(directory());
    WriterProcess writer(directory(), {});
    // The unfinished marker may come and go unseen.
    ASSERT_TRUE(eventually([&] {
      return std::filesystem::exists(directory() + stage) || std::filesystem::exists(directory() + "/HEADROOM");
    }));
    writer.kill_now();
    EXPECT_TRUE(succeeds(open_disk_store(store_options()))) << stage;
  }
}

TEST_F(DiskCrash, AnotherProcessKeepsTheStoreLockedUntilItDies) {
  WriterProcess writer(directory(), {});
  ASSERT_TRUE(writer.await_step());
  EXPECT_TRUE(fails(open_disk_store(store_options()), Errc::disk_failed, directory() + " is in use"));
  writer.kill_now();
  EXPECT_TRUE(succeeds(open_disk_store(store_options())));
}

}  // namespace
}  // namespace headroom::test
