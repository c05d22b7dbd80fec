// A host that forbids system calls, before or after its cache has started. Each test filters a process of its own.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "base/src/random.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

/// From now on, the call gives EPERM in every thread of this process.
void forbid(std::uint32_t call) {
  std::array<sock_filter, 4> filter{
      {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
       BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
  const sock_fprog program{filter.size(), filter.data()};
  ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  ASSERT_EQ(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program), 0);
}

class Sandbox : public CacheTest {
 protected:
  /// In a new process, since a filter cannot be removed.
  void isolated(const std::function<void()>& body) {
    GTEST_FLAG_SET(death_test_style, "threadsafe");
    const auto run = [&] {
      body();
      TearDown();
      const testing::TestResult& result = *testing::UnitTest::GetInstance()->current_test_info()->result();
      for (int i = 0; i < result.total_part_count(); ++i) std::cerr << result.GetTestPartResult(i);
      std::_Exit(HasFailure() ? 1 : 0);
    };
    EXPECT_EXIT(run(), testing::ExitedWithCode(0), "");
  }
  Region start() {
    open({.off_heap_memory_size = 4_MiB, .log_sink = [this](LogLevel, auto line) { log_.add(std::string(line)); }});
    return make_region(off_heap_lru);
  }
  bool logs_once(std::string_view words) {
    const auto has_words = [&](const std::string& line) { return line.find(words) != std::string::npos; };
    return eventually([&] { return std::ranges::count_if(log_.items(), has_words) == 1; });
  }

  /// Reads and overwrites checked values on four threads, and calls `midway` on one of them.
  static void churn(const Region& region, const std::function<void()>& midway) {
    in_parallel(4, [&](std::size_t thread) {
      detail::Random random(thread);
      for (int step = 0; step < 30'000; ++step) {
        if (thread == 0 && step == 5'000) midway();
        const std::size_t n = random() % 8'000;
        const auto check = [&](std::string_view value) { EXPECT_TRUE(value == bytes(n, 1_KiB)); };
        if (!region.read(key(n), check) || step % 4 == 0) {
          ASSERT_TRUE(succeeds(region.put(key(n), bytes(n, 1_KiB))));
        }
      }
    });
  }

 private:
  Record<std::string> log_;
};

TEST_F(Sandbox, ACacheGoesOnAndSaysWhyWhenMembarrierIsForbiddenUnderLoad) {
  isolated([&] {
    churn(start(), [] { forbid(SYS_membarrier); });
    EXPECT_TRUE(logs_once("membarrier(2) failed: Operation not permitted"));
  });
}

TEST_F(Sandbox, OrFromTheStart) {
  isolated([&] {
    forbid(SYS_membarrier);
    churn(start(), [] {});
    EXPECT_TRUE(logs_once("membarrier(2) failed"));
  });
}

TEST_F(Sandbox, ACacheEvictsAndLogsWhenItMayStartNoThread) {
  isolated([&] {
    const Region region = start();
    ASSERT_TRUE(put_range(region, 0, 2'000, 1_KiB));
    forbid(SYS_clone3);
    forbid(SYS_clone);
    ASSERT_TRUE(succeeds(resources().set_eviction_off_heap_percentage(10)));
    EXPECT_TRUE(eventually([&] { return region.size() < 400; }));
    EXPECT_TRUE(logs_once("eviction will be slower"));
  });
}

TEST_F(Sandbox, ACacheStillMeasuresTheProcessWhenItMayOpenNoFile) {
  isolated([&] {
    const Region region = start();
    churn(region, [] { forbid(SYS_openat); });
    resources().poll();
    EXPECT_GT(resources().stats(Resource::process).used_memory, 3_MiB);
  });
}

}  // namespace
}  // namespace headroom::test
