!> Noise, as the model-based method meets it. The errors of a smooth function's models fall with the
!> cube of the radius. If they do not, points very near the centre show whether noise is the cause.
module thalweg_noise_watch
    use thalweg_kinds, only: dp
    use thalweg_model_state, only: model_state
    use thalweg_vectors, only: norm
    implicit none
    private

    !> The probes lie in a line, this fraction of the radius apart.
    integer, parameter :: probes = 5
    real(dp), parameter :: spacing = 1.0e-4_dp

    type, public :: noise_watch
        !> Each model's error at the last resolution.
        real(dp), allocatable, private :: earlier(:)
        !> By how much each model's change misses the function's, at the centre and each probe.
        real(dp), allocatable, private :: misses(:, :)
        !> The objective's noise and size when the former was measured.
        real(dp), private :: measured = 0, size_then = 0
        !> The lowest merit that has stood clear of the noise, and the calls made by then.
        real(dp), private :: mark = 0
        integer, private :: marked = 0
    contains
        procedure, non_overridable :: prepare, adopt, follow, probe, idle_calls
    end type noise_watch

contains

    subroutine prepare(self, m, stat)
        class(noise_watch), intent(inout) :: self
        integer, intent(in) :: m
        integer, intent(out) :: stat
        allocate (self%earlier(0:m), self%misses(0:probes, 0:m), source=0.0_dp, stat=stat)
    end subroutine prepare

    !> Take the objective's noise to have this standard deviation, unless the problem states it.
    pure subroutine adopt(self, s, deviation)
        class(noise_watch), intent(inout) :: self
        type(model_state), intent(inout) :: s
        real(dp), intent(in) :: deviation

        self%measured = merge(s%eval%base%noise, deviation, s%eval%base%noise > 0)
        self%size_then = abs(s%centre%value)
        s%models%noise(0) = self%measured
        self%mark = huge(deviation)
        self%marked = s%eval%outcome%calls
    end subroutine adopt

    !> Take note of progress. Noise may be relative, so it is taken to shrink with f until a probe
    !> shows that it has not.
    pure subroutine follow(self, s)
        class(noise_watch), intent(inout) :: self
        type(model_state), intent(inout) :: s
        real(dp) :: merit
        integer :: i

        ! A model that predicts far better than its noise would allow has left that noise behind.
        do i = 1, merge(s%m, 0, s%tested >= size(s%errors, 1))
            if (maxval(s%errors(:, i)) < s%models%noise(i)/30) s%models%noise(i) = 0
        end do
        if (s%eval%base%noise == 0 .and. self%size_then > 10*self%measured) then
            s%models%noise(0) = self%measured*min(1.0_dp, abs(s%models%constant(0))/self%size_then)
        end if
        merit = s%models%constant(0) + s%penalty*s%excess(s%models%constant(1:))
        if (.not. merit < self%mark - 2*s%merit_noise()) return
        self%mark = merit
        self%marked = s%eval%outcome%calls
    end subroutine follow

    pure integer function idle_calls(self, s)
        class(noise_watch), intent(in) :: self
        type(model_state), intent(in) :: s
        idle_calls = s%eval%outcome%calls - self%marked
    end function idle_calls

    !> Call this before the resolution falls. One probe clears a smooth function.
    subroutine probe(self, s, found)
        class(noise_watch), intent(inout) :: self
        type(model_state), intent(inout) :: s
        logical, intent(out) :: found
        real(dp) :: error, second(probes - 1), deviation
        logical :: usable
        integer :: i, taken

        found = .false.
        if (s%tested == 0) return
        do i = 0, s%m
            error = sum(s%errors(:min(s%tested, size(s%errors, 1)), i))
            if (error > max(self%earlier(i)/20, 10*s%error_in(i), &
                1.0e-4_dp*s%models%variation(i, s%radius))) found = .true.
            self%earlier(i) = error
        end do
        if (.not. found) return
        do taken = 1, probes
            call sample(self, s, taken, usable)
            found = .false.
            do i = 0, s%m
                if (usable) found = found .or. is_noise(i, maxval(abs(self%misses(:taken, i))))
            end do
            if (.not. found) return
        end do
        found = .false.
        do i = 0, s%m
            second = self%misses(2:, i) - 2*self%misses(1:probes - 1, i) + &
                self%misses(:probes - 2, i)
            deviation = norm2(second)/sqrt(6.0_dp*size(second))
            ! Those of a smooth function keep their sign, however steep it is.
            if (all(second >= 0) .or. all(second <= 0) .or. .not. is_noise(i, deviation)) cycle
            found = found .or. deviation > 2*s%error_in(i)
            if (i > 0) s%models%noise(i) = deviation
            if (i == 0) call self%adopt(s, deviation)
        end do

    contains

        !> Whether a miss is far more than an error in the model's slope, or rounding, would make.
        pure logical function is_noise(i, miss)
            integer, intent(in) :: i
            real(dp), intent(in) :: miss

            is_noise = miss > max(10*s%eval%base%precision*abs(s%models%constant(i)), &
                30*spacing*(self%earlier(i) + s%models%variation(i, s%radius)/100))
            if (i == 0) is_noise = is_noise .and. s%eval%base%noise == 0
        end function is_noise

    end subroutine probe

    !> The probes lead towards the newest point, and so keep within the bounds.
    subroutine sample(self, s, taken, usable)
        type(noise_watch), intent(inout) :: self
        type(model_state), intent(inout) :: s
        integer, intent(in) :: taken
        logical, intent(out) :: usable
        real(dp) :: distance
        integer :: i, j

        usable = .false.
        distance = 0
        do j = s%models%count, 1, -1
            call s%models%locate(s%axes, s%models%points(:, j))
            distance = norm(s%k, s%models%u)/s%radius
            if (distance > probes*spacing) exit
        end do
        if (j == 0) return
        s%trial%x(:) = s%centre%x + (taken*spacing/distance)*(s%models%points(:, j) - s%centre%x)
        call s%evaluate(usable)
        if (.not. usable) return
        call s%models%locate(s%axes, s%trial%x)
        self%misses(taken, 0) = s%trial%value - s%centre%value
        self%misses(taken, 1:) = s%trial%c - s%centre%c
        do i = 0, s%m
            self%misses(taken, i) = self%misses(taken, i) - s%models%change(i, 1.0_dp, s%models%u)
        end do
    end subroutine sample

end module thalweg_noise_watch
