!> Dense linear least squares within bounds, by the active-set method of Lawson and Hanson (1974)
!> as Stark and Parker (1995) extended it. The free columns are held as Q R, so A is never squared.
!> Without bounds, LAPACK's complete orthogonal factorization serves.
module thalweg_bounded_linear
    use thalweg_blas, only: dgemv, drot, dtrsv
    use thalweg_bounds, only: box
    use thalweg_kinds, only: dp, eps, is_finite
    use thalweg_lapack, only: dgelsy
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_options, only: chosen
    use thalweg_rotations, only: make_rotation
    use thalweg_status, only: status_iteration_limit, status_numerical_failure, status_optimal
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: solve_bounded_linear

    type :: free_set
        !> The columns free(:count) of A are Q R.
        integer :: count = 0
        integer, allocatable :: free(:)
        real(dp), allocatable :: q(:, :), r(:, :)
        !> The variables that cannot be freed, or are free already.
        logical, allocatable :: barred(:)
        real(dp), allocatable :: projection(:), step(:)
    end type free_set

contains

    !> The data are finite.
    subroutine solve_bounded_linear(a, b, bounds, options, outcome)
        real(dp), intent(in), contiguous :: a(:, :), b(:)
        type(box), intent(in) :: bounds
        type(least_squares_options), intent(in) :: options
        type(least_squares_outcome), intent(inout) :: outcome
        real(dp), allocatable :: norms(:)
        integer :: j, m, n, stat

        m = size(a, 1)
        n = size(a, 2)
        allocate (norms(n), outcome%x(n), outcome%residuals(m), outcome%gradient(n), &
            source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        do j = 1, n
            norms(j) = norm(m, a(:, j))
        end do
        if (bounds%bounded) then
            call solve_by_active_set(a, b, norms, bounds, options, outcome)
        else
            call solve_freely(a, b, norms, outcome)
        end if
        associate (x => outcome%x, r => outcome%residuals, g => outcome%gradient)
            call find_residuals(a, b, x, r)
            call dgemv("T", m, n, 1.0_dp, a, m, r, 1, 0.0_dp, g, 1)
            outcome%value = dot(m, r, r)/2
            outcome%optimality = bounds%projected_norm(x, g)
        end associate
        if (outcome%succeeded() .and. .not. is_finite(outcome%value)) then
            call outcome%revise(status_numerical_failure)
        end if
    end subroutine solve_bounded_linear

    !> The rank is decided with columns of unit norm. If there are many solutions, take the
    !> shortest, unless the columns' own scales would lose more of the rank.
    subroutine solve_freely(a, b, norms, outcome)
        real(dp), intent(in), contiguous :: a(:, :), b(:), norms(:)
        type(least_squares_outcome), intent(inout) :: outcome
        integer, parameter :: block = 64
        real(dp), allocatable :: copy(:, :), x(:), scale(:), work(:)
        integer, allocatable :: pivots(:)
        integer :: j, m, n, pass, ranks(2), stat

        m = size(a, 1)
        n = size(a, 2)
        allocate (copy(m, n), x(max(m, n)), scale(n), work((block + 4)*(n + 1)), pivots(n), &
            stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        scale(:) = merge(norms, 1.0_dp, norms > 0)
        do pass = 1, 2
            do j = 1, n
                copy(:, j) = a(:, j)/scale(j)
            end do
            x(:m) = b
            pivots(:) = 0
            call dgelsy(m, n, 1, copy, m, x, size(x), pivots, (16 + sqrt(real(m, dp)))*eps, &
                ranks(pass), work, size(work), stat)
            if (ranks(pass) == ranks(1)) outcome%x(:) = x(:n)/scale
            if (ranks(1) == n) exit
            scale(:) = 1
        end do
        call outcome%finish(status_optimal)
    end subroutine solve_freely

    !> An iteration frees one variable.
    subroutine solve_by_active_set(a, b, norms, bounds, options, outcome)
        real(dp), intent(in), contiguous :: a(:, :), b(:), norms(:)
        type(box), intent(in) :: bounds
        type(least_squares_options), intent(in) :: options
        type(least_squares_outcome), intent(inout) :: outcome
        type(free_set) :: set
        real(dp) :: least
        integer :: m, n, stat
        logical :: fresh

        m = size(a, 1)
        n = size(a, 2)
        allocate (set%free(min(m, n)), set%q(m, min(m, n)), set%r(min(m, n), min(m, n)), &
            set%barred(n), set%projection(n), set%step(n), stat=stat)
        call outcome%check_allocation(stat)
        associate (x => outcome%x, r => outcome%residuals, g => outcome%gradient)
            call bounds%project(x)
            call find_residuals(a, b, x, r)
            fresh = .true.
            do while (outcome%running())
                call dgemv("T", m, n, 1.0_dp, a, m, r, 1, 0.0_dp, g, 1)
                ! A slope below this, for a column of unit norm, is rounding or is not asked for.
                least = max(max(options%gradient_tolerance, eps)*norm(m, r), &
                    eps*maxval(norms*abs(x)))
                if (.not. free_steepest(set, a, norms, bounds, x, r, g, least)) then
                    ! The residuals were only updated. Refine against the true ones, and look again.
                    if (fresh) call outcome%finish(status_optimal)
                    call find_residuals(a, b, x, r)
                    fresh = .true.
                else if (outcome%iterations >= chosen(options%max_iterations, 30*n + 100)) then
                    call outcome%finish(status_iteration_limit)
                else
                    outcome%iterations = outcome%iterations + 1
                    fresh = .false.
                end if
                if (outcome%running()) call minimize_free(set, bounds, x, r)
                call options%poll(outcome)
            end do
        end associate
    end subroutine solve_by_active_set

    pure subroutine find_residuals(a, b, x, r)
        real(dp), intent(in), contiguous :: a(:, :), b(:), x(:)
        real(dp), intent(out), contiguous :: r(:)

        r = b
        call dgemv("N", size(b), size(x), 1.0_dp, a, size(b), x, 1, -1.0_dp, r, 1)
    end subroutine find_residuals

    !> Free the variable of steepest descent, passing over any whose column depends on the free
    !> ones, or which rounding would send the wrong way. False if there is none.
    logical function free_steepest(set, a, norms, bounds, x, r, g, least) result(found)
        type(free_set), intent(inout) :: set
        real(dp), intent(in), contiguous :: a(:, :), norms(:), x(:), r(:), g(:)
        type(box), intent(in) :: bounds
        real(dp), intent(in) :: least
        real(dp) :: steepest
        integer :: best, j, k

        k = set%count + 1
        found = .false.
        set%barred(:) = g > 0 .and. x <= bounds%lower .or. g < 0 .and. x >= bounds%upper
        do j = 1, set%count
            set%barred(set%free(j)) = .true.
        end do
        do while (k <= size(set%free) .and. .not. found)
            best = 0
            steepest = least
            do j = 1, size(x)
                if (set%barred(j) .or. .not. abs(g(j)) > steepest*norms(j)) cycle
                best = j
                steepest = abs(g(j))/norms(j)
            end do
            if (best == 0) return
            set%barred(best) = .true.
            call orthogonalize(set, a(:, best), norms(best))
            found = set%r(k, k) > 64*eps*norms(best)
            if (found) found = g(best)*dot(size(r), set%q(:, k), r) > 0
        end do
        if (.not. found) return
        set%count = k
        set%free(k) = best
    end function free_steepest

    !> The next columns of Q and R, by Gram-Schmidt, repeated if it cancels (Daniel, Gragg, Kaufman
    !> and Stewart 1976).
    pure subroutine orthogonalize(set, column, length)
        type(free_set), intent(inout) :: set
        real(dp), intent(in), contiguous :: column(:)
        real(dp), intent(in) :: length
        integer :: k, m, pass

        m = size(column)
        k = set%count
        set%q(:, k + 1) = column
        set%r(:k, k + 1) = 0
        do pass = 1, 2
            call dgemv("T", m, k, 1.0_dp, set%q(:, :k), m, set%q(:, k + 1), 1, 0.0_dp, &
                set%projection, 1)
            call dgemv("N", m, k, -1.0_dp, set%q(:, :k), m, set%projection, 1, 1.0_dp, &
                set%q(:, k + 1), 1)
            set%r(:k, k + 1) = set%r(:k, k + 1) + set%projection(:k)
            set%r(k + 1, k + 1) = norm(m, set%q(:, k + 1))
            if (set%r(k + 1, k + 1) > length/2) exit
        end do
        if (set%r(k + 1, k + 1) > 0) set%q(:, k + 1) = set%q(:, k + 1)/set%r(k + 1, k + 1)
    end subroutine orthogonalize

    !> Move toward the minimum over the free variables, holding each that meets a bound on the way.
    pure subroutine minimize_free(set, bounds, x, r)
        type(free_set), intent(inout) :: set
        type(box), intent(in) :: bounds
        real(dp), intent(inout), contiguous :: x(:), r(:)
        real(dp) :: fraction, limit
        integer :: i, j, k, met

        do while (set%count > 0)
            k = set%count
            call dgemv("T", size(r), k, -1.0_dp, set%q, size(r), r, 1, 0.0_dp, set%projection, 1)
            set%step(:k) = set%projection(:k)
            call dtrsv("U", "N", "N", k, set%r, size(set%r, 1), set%step, 1)
            fraction = 1
            met = 0
            do i = 1, k
                j = set%free(i)
                limit = merge(bounds%upper(j), bounds%lower(j), set%step(i) > 0)
                if (abs(limit - x(j)) >= fraction*abs(set%step(i))) cycle
                fraction = abs((limit - x(j))/set%step(i))
                met = i
            end do
            do i = 1, k
                j = set%free(i)
                x(j) = bounds%projected(j, x(j) + fraction*set%step(i))
                if (i == met) x(j) = merge(bounds%upper(j), bounds%lower(j), set%step(i) > 0)
            end do
            call dgemv("N", size(r), k, fraction, set%q, size(r), set%projection, 1, 1.0_dp, r, 1)
            if (met == 0) return
            call remove_column(set, met)
        end do
    end subroutine minimize_free

    pure subroutine remove_column(set, gone)
        type(free_set), intent(inout) :: set
        integer, intent(in) :: gone
        real(dp) :: c, s
        integer :: i, ld

        ld = size(set%r, 1)
        set%count = set%count - 1
        do i = gone, set%count
            set%free(i) = set%free(i + 1)
            set%r(:i + 1, i) = set%r(:i + 1, i + 1)
        end do
        do i = gone, set%count
            call make_rotation(set%r(i, i), set%r(i + 1, i), c, s)
            if (i < set%count) call drot(set%count - i, set%r(i, i + 1), ld, set%r(i + 1, i + 1), &
                ld, c, s)
            call drot(size(set%q, 1), set%q(:, i), 1, set%q(:, i + 1), 1, c, s)
        end do
    end subroutine remove_column

end module thalweg_bounded_linear
