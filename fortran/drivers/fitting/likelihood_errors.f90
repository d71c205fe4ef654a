!> The covariance of maximum-likelihood estimates: the inverse of the Hessian, by differences whose
!> steps all raise the negative log-likelihood by the same small amount (James and Roos 1975). If
!> the parameters are strongly correlated, the differences are repeated along the principal axes.
!> Under constraints the Hessian is the Lagrangian's, in their tangent space (Aitchison and Silvey
!> 1958).
module thalweg_likelihood_errors
    use thalweg_cholesky, only: factor_cholesky
    use thalweg_constrained_problem, only: constrained_problem
    use thalweg_covariance, only: decompose, multiply, null_space
    use thalweg_kinds, only: all_finite, dp, infinity, is_finite, not_a_number
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: objective_problem
    use thalweg_status, only: status_optimal
    use thalweg_stencils, only: central_points, parabola_curvature, parabola_slope
    use thalweg_triangular, only: solve_lower
    implicit none
    private
    public :: likelihood_errors, likelihood_noise, starting_curvatures

    type, extends(solver_outcome), public :: likelihood_outcome
        !> A fixed parameter has zeros in its row and column, and one in which the likelihood has
        !> no maximum has infinities. One that rests on a bound keeps the error that the curvature
        !> gives it; if that is not positive, it is held there and its variance is NaN.
        real(dp), allocatable :: covariance(:, :)
        !> How many combinations of the parameters the likelihood determines.
        integer :: rank = 0
    end type likelihood_outcome

    !> The Lagrangian near the estimate.
    type :: surface
        type(objective_evaluator) :: eval
        class(constrained_problem), pointer :: constrained => null()
        real(dp), allocatable :: x(:), lower(:), upper(:), c(:), multipliers(:)
        !> Each axis's step, and the changes in f and in the constraints over it.
        real(dp), allocatable :: steps(:), slopes(:), normals(:, :)
        !> The second derivative along each axis, or zero if it could not be found.
        real(dp), allocatable :: curvatures(:)
        !> The value at x, its error, and the second difference that a step should make.
        real(dp) :: f = 0, noise = 0, rise = 0
    end type surface

    ! Each pass can lengthen a step a hundredfold, so this allows a condition of about 1e12.
    integer, parameter :: max_passes = 5
    real(dp), parameter :: max_growth = 100

contains

    !> The error to expect in a value f.
    pure real(dp) function likelihood_noise(problem, f)
        class(objective_problem), intent(in) :: problem
        real(dp), intent(in) :: f
        likelihood_noise = max(2*problem%precision*max(abs(f), 1.0_dp), problem%noise)
    end function likelihood_noise

    !> x minimizes the negative log-likelihood `problem`, which may be a constrained_problem.
    !> `guess`, rough errors for each parameter with the others held, saves some calls.
    subroutine likelihood_errors(problem, x, outcome, guess)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        type(likelihood_outcome), intent(out), target :: outcome
        real(dp), intent(in), optional :: guess(:)
        type(solver_options), target :: plain
        type(surface) :: s
        logical :: held(size(x)), resting(size(x))
        real(dp) :: h
        integer :: j

        if (present(guess)) then
            if (size(guess) /= size(x)) call outcome%refuse("guess must have n elements.")
        end if
        call s%eval%open(problem, x, plain, outcome)
        if (outcome%running()) call prepare(s, problem, size(x), outcome)
        if (.not. outcome%running()) return
        held = s%lower == s%upper
        do j = 1, size(x)
            h = first_step(s%x(j))
            if (present(guess)) then
                if (guess(j) > 0 .and. is_finite(guess(j))) h = sqrt(s%rise)*guess(j)
            end if
            if (.not. held(j)) call fit_step(s, j, h, slack=3.0_dp)
        end do
        resting = min(s%x - s%lower, s%upper - s%x) <= 1.0e-3_dp*s%steps .and. .not. held
        call estimate(s, held, resting, outcome)
        if (any([(resting(j) .and. outcome%covariance(j, j) == infinity, j=1, size(x))])) then
            call estimate(s, held .or. resting, resting, outcome)
            do j = 1, size(x)
                if (resting(j)) outcome%covariance(j, j) = not_a_number
            end do
        end if
        outcome%x(:) = s%x
        outcome%value = s%f
        call outcome%finish(status_optimal, "The Hessian was found.")
    end subroutine likelihood_errors

    !> A diagonal Hessian for a quasi-Newton search to start with, which halves its calls on badly
    !> scaled likelihoods. It is stiff enough that no first step is longer than x, or than 1.
    subroutine starting_curvatures(problem, x, curvatures, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        real(dp), intent(out) :: curvatures(size(x))
        type(likelihood_outcome), intent(out), target :: outcome
        type(solver_options), target :: plain
        type(surface) :: s
        integer :: j

        curvatures = 1
        call s%eval%open(problem, x, plain, outcome)
        if (outcome%running()) call prepare(s, problem, size(x), outcome)
        do j = 1, size(x)
            if (.not. outcome%running()) return
            if (s%lower(j) == s%upper(j)) cycle
            call fit_step(s, j, first_step(s%x(j)), slack=max_growth/2)
            curvatures(j) = max(abs(s%curvatures(j)), &
                abs(s%slopes(j))/s%steps(j)/max(abs(s%x(j)), 1.0_dp))
            if (curvatures(j) > tiny(x) .and. is_finite(curvatures(j))) cycle
            curvatures(j) = 1/max(abs(s%x(j)), 1.0_dp)**2
        end do
        call outcome%finish(status_optimal, "The curvatures were found.")
    end subroutine starting_curvatures

    pure real(dp) function first_step(x)
        real(dp), intent(in) :: x
        first_step = 1.0e-3_dp*merge(abs(x), 1.0_dp, x /= 0)
    end function first_step

    subroutine prepare(s, problem, n, outcome)
        type(surface), intent(inout) :: s
        class(objective_problem), intent(inout), target :: problem
        integer, intent(in) :: n
        type(likelihood_outcome), intent(inout), target :: outcome
        integer :: m, stat

        m = 0
        select type (problem)
        class is (constrained_problem)
            if (allocated(problem%constraint_lower)) m = size(problem%constraint_lower)
            if (m > 0) s%constrained => problem
        end select
        allocate (s%x(n), s%lower(n), s%upper(n), s%c(m), s%multipliers(m), s%steps(n), &
            s%slopes(n), s%normals(m, n), s%curvatures(n), outcome%covariance(n, n), &
            source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        s%lower(:) = s%eval%bounds%lower
        s%upper(:) = s%eval%bounds%upper
        call s%eval%first_value(s%x, s%f)
        if (m > 0) call s%constrained%constraints(s%x + 0, s%c)
        s%noise = likelihood_noise(problem, s%f)
        ! A hundredth of a standard error, unless the noise calls for more.
        s%rise = max(1.0e-4_dp, min(1.0e4_dp*s%noise, 1.0_dp))
    end subroutine prepare

    !> The value and the constraints at a point, which is moved into the bounds.
    subroutine evaluate(s, point, f, c)
        type(surface), intent(inout) :: s
        real(dp), intent(in) :: point(:)
        real(dp), intent(out) :: f
        real(dp), intent(out), contiguous :: c(:)
        real(dp) :: x(size(point))

        x = point
        call s%eval%value(x, f)
        c = 0
        if (size(c) == 0 .or. .not. is_finite(f)) return
        call s%constrained%constraints(x, c)
        if (.not. s%eval%end_call()) f = infinity
    end subroutine evaluate

    real(dp) function lagrangian(s, point)
        type(surface), intent(inout) :: s
        real(dp), intent(in) :: point(:)
        real(dp) :: f, c(size(s%c))

        call evaluate(s, point, f, c)
        lagrangian = (f - s%f) - sum(s%multipliers*(c - s%c), mask=s%multipliers /= 0)
    end function lagrangian

    !> Scale the step along axis j, from h, until it makes the second difference wanted. Where a
    !> bound or a constraint holds up a slope, the first difference limits it too.
    subroutine fit_step(s, j, h, slack)
        type(surface), intent(inout) :: s
        integer, intent(in) :: j
        real(dp), value :: h
        !> The factor by which the last step tried may miss.
        real(dp), intent(in) :: slack
        integer, parameter :: max_tries = 12
        real(dp) :: point(size(s%x)), moved(2), f(2), c(size(s%c), 2), longest, factor
        integer :: try, k

        longest = (s%upper(j) - s%lower(j))/4
        do try = 1, max_tries
            h = min(h, longest)
            call central_points(s%eval%bounds, j, s%x(j), h, moved(1), moved(2))
            point = s%x
            do k = 1, 2
                point(j) = moved(k)
                call evaluate(s, point, f(k), c(:, k))
            end do
            s%steps(j) = h
            if (.not. all_finite(f)) then
                longest = h/16
                cycle
            end if
            moved = moved - s%x(j)
            f = f - s%f
            s%slopes(j) = h*parabola_slope(moved(1), f(1), moved(2), f(2))
            s%normals(:, j) = h*parabola_slope(moved(1), c(:, 1) - s%c, moved(2), c(:, 2) - s%c)
            s%curvatures(j) = parabola_curvature(moved(1), f(1), moved(2), f(2))
            factor = 1/max(h*sqrt(abs(s%curvatures(j))/s%rise), &
                abs(s%slopes(j))/max(1.0_dp, 1.0e4_dp*s%rise), 1/max_growth)
            if (factor > 1/slack .and. (factor < slack .or. h == longest)) then
                ! This is near enough to trust the rest of the way to the parabola.
                factor = min(factor, longest/h)
                s%steps(j) = h*factor
                s%slopes(j) = s%slopes(j)*factor
                s%normals(:, j) = s%normals(:, j)*factor
                return
            end if
            h = h*max(factor, 1/max_growth**2)
        end do
    end subroutine fit_step

    !> The covariance with some parameters held.
    subroutine estimate(s, held, resting, outcome)
        type(surface), intent(inout) :: s
        logical, intent(in) :: held(:), resting(:)
        type(likelihood_outcome), intent(inout), target :: outcome
        real(dp), allocatable :: basis(:, :), hessian(:, :)
        logical, allocatable :: settled(:)
        integer :: stat

        outcome%covariance(:, :) = 0
        outcome%rank = 0
        call tangent_basis(s, held, resting, basis, stat)
        if (stat == 0) allocate (hessian(size(basis, 2), size(basis, 2)), &
            settled(size(basis, 2)), stat=stat)
        if (stat == 0) call settle(s, basis, hessian, settled, stat)
        call outcome%check_allocation(stat)
        if (outcome%running()) call invert(s, basis, hessian, settled, outcome)
    end subroutine estimate

    !> Steps, as columns, that span the moves which the active constraints allow; and those
    !> constraints' multipliers, by least squares in the parameters that no bound holds.
    subroutine tangent_basis(s, held, resting, basis, stat)
        type(surface), intent(inout) :: s
        logical, intent(in) :: held(:), resting(:)
        real(dp), allocatable, intent(out) :: basis(:, :)
        integer, intent(out) :: stat
        real(dp), allocatable :: tangents(:, :), normals(:, :), values(:), vectors(:, :)
        real(dp) :: lengths(size(s%c))
        integer, allocatable :: free(:), active(:)
        integer :: j

        free = pack([(j, j=1, size(held))], .not. held)
        lengths = norm2(s%normals(:, free), dim=2)
        allocate (active(0))
        if (associated(s%constrained)) active = pack([(j, j=1, size(s%c))], lengths > 0 .and. &
            min(s%c - s%constrained%constraint_lower, s%constrained%constraint_upper - s%c) <= &
            0.01_dp*lengths)
        call null_space(s%normals(active, :), free, spread(1.0_dp, 1, size(free)), tangents, stat, &
            accuracy=1.0e-8_dp)
        if (stat == 0) allocate (basis(size(held), size(free)), source=0.0_dp, stat=stat)
        if (stat /= 0) return
        do j = 1, size(free)
            basis(free(j), j) = s%steps(free(j))
        end do
        if (.not. allocated(tangents)) return
        call multiply(basis, tangents, "N", stat)
        if (stat == 0) allocate (normals(size(held), size(active)), stat=stat)
        if (stat /= 0) return
        do j = 1, size(active)
            normals(:, j) = merge(0.0_dp, s%normals(active(j), :), held .or. resting)/ &
                lengths(active(j))
        end do
        s%multipliers(active) = matmul(s%slopes, normals)
        call decompose(normals, values, vectors, stat)
        if (stat /= 0) return
        values(:) = merge(matmul(vectors, s%multipliers(active))/max(values, 1.0e-7_dp)**2, &
            0.0_dp, values > 1.0e-7_dp)
        s%multipliers(active) = matmul(values, vectors)/lengths(active)
    end subroutine tangent_basis

    !> Turn the basis to the principal axes and rescale it, until the Hessian in it is well
    !> conditioned. A direction is `settled` once its curvature is what the last pass foretold;
    !> along a flat valley, straight or curved, it never is.
    subroutine settle(s, basis, hessian, settled, stat)
        type(surface), intent(inout) :: s
        real(dp), allocatable, intent(inout) :: basis(:, :)
        real(dp), intent(out), contiguous :: hessian(:, :)
        logical, intent(out) :: settled(:)
        integer, intent(out) :: stat
        real(dp), allocatable :: copy(:, :), values(:), vectors(:, :)
        real(dp) :: foretold(size(settled)), factor
        integer :: pass, k

        allocate (copy, mold=hessian, stat=stat)
        settled = .false.
        foretold = 0
        do pass = 1, merge(max_passes, 0, stat == 0 .and. size(settled) > 0)
            call difference(s, basis, foretold, hessian)
            if (.not. s%eval%outcome%running()) return
            do k = 1, size(settled)
                settled(k) = abs(hessian(k, k) - foretold(k)) < foretold(k)/4 .and. &
                    hessian(k, k) > 100*s%noise
            end do
            if (.not. all([(all_finite(hessian(:, k)), k=1, size(settled))])) then
                settled = .false.
                basis(:, :) = basis/8
                foretold = foretold/64
                cycle
            end if
            if (all(settled) .or. pass == max_passes) return
            copy(:, :) = hessian
            call decompose(copy, values, vectors, stat)
            if (stat /= 0) return
            do k = 1, size(settled)
                foretold(k) = dot_product(vectors(k, :), matmul(hessian, vectors(k, :)))
            end do
            if (pass == 1 .and. all(foretold > s%rise/30)) then
                settled = .true.
                return
            end if
            call multiply(basis, vectors, "T", stat)
            if (stat /= 0) return
            do k = 1, size(settled)
                factor = 1/max(sqrt(values(k)/s%rise), 1/max_growth)
                basis(:, k) = factor*basis(:, k)
                foretold(k) = factor**2*foretold(k)
            end do
        end do
    end subroutine settle

    !> Central second differences along the basis, about a point that keeps them within the bounds.
    !> A step that they have no room for is shortened, and the curvature `foretold` with it.
    subroutine difference(s, basis, foretold, hessian)
        type(surface), intent(inout) :: s
        real(dp), intent(inout) :: basis(:, :), foretold(:)
        real(dp), intent(out) :: hessian(:, :)
        real(dp) :: centre(size(s%x)), reach(size(s%x)), middle, excess
        integer :: i, j, k

        do k = 1, size(foretold)
            excess = max(1.0_dp, 4*maxval(abs(basis(:, k))/(s%upper - s%lower), basis(:, k) /= 0))
            ! Rounded so that the steps are exact, which matters where x is far larger than they.
            basis(:, k) = (s%x + basis(:, k)/excess) - s%x
            foretold(k) = foretold(k)/excess**2
        end do
        reach = min(2*maxval(abs(basis), dim=2), sum(abs(basis), dim=2))
        centre = s%x
        ! Moving along the basis keeps to the constraints, and to the floor of a valley.
        do k = 1, 4*size(s%x)
            j = 1 + mod(k, size(s%x))
            excess = min(max(centre(j), s%lower(j) + reach(j)), s%upper(j) - reach(j)) - centre(j)
            if (excess == 0) cycle
            centre = centre + excess*matmul(basis, basis(j, :))/sum(basis(j, :)**2)
        end do
        centre = min(max(centre, s%lower + reach), s%upper - reach)
        middle = 0
        if (any(centre /= s%x)) middle = lagrangian(s, centre)
        do k = 1, size(foretold)
            hessian(k, k) = second_difference(s, centre, basis(:, k), middle)
            do i = 1, k - 1
                hessian(i, k) = (second_difference(s, centre, basis(:, i) + basis(:, k), middle) - &
                    hessian(i, i) - hessian(k, k))/2
                hessian(k, i) = hessian(i, k)
            end do
        end do
    end subroutine difference

    real(dp) function second_difference(s, centre, step, middle)
        type(surface), intent(inout) :: s
        real(dp), intent(in) :: centre(:), step(:), middle

        second_difference = lagrangian(s, centre + step) - middle
        second_difference = second_difference + (lagrangian(s, centre - step) - middle)
    end function second_difference

    !> Invert the Hessian in the settled directions. A parameter with a part in another one is
    !> undetermined.
    subroutine invert(s, basis, hessian, settled, outcome)
        type(surface), intent(in) :: s
        real(dp), intent(in) :: basis(:, :)
        real(dp), intent(inout), contiguous :: hessian(:, :)
        logical, intent(in) :: settled(:)
        type(likelihood_outcome), intent(inout) :: outcome
        real(dp), allocatable :: roots(:, :)
        real(dp) :: part(size(s%x))
        integer, allocatable :: kept(:)
        integer :: j, k, failed, stat

        kept = pack([(k, k=1, size(settled))], settled)
        k = size(kept)
        hessian(:k, :k) = hessian(kept, kept)
        call factor_cholesky(k, hessian, failed)
        if (failed /= 0) k = 0
        allocate (roots(k, size(s%x)), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        do j = 1, size(s%x)
            roots(:, j) = basis(j, kept(:k))
            call solve_lower(k, hessian, roots(:, j))
        end do
        outcome%covariance(:, :) = matmul(transpose(roots), roots)
        outcome%rank = k
        do k = 1, size(settled)
            if (settled(k) .and. failed == 0) cycle
            part = abs(basis(:, k))/max(s%steps, tiny(part))
            do j = 1, size(s%x)
                if (part(j) <= 0.01_dp*maxval(part)) cycle
                outcome%covariance(:, j) = infinity
                outcome%covariance(j, :) = infinity
            end do
        end do
    end subroutine invert

end module thalweg_likelihood_errors
