!> The one test of success that every method ends with. Unless the run's history proves its last
!> point, that point is examined. If a lower one is found the run goes on from it, with the noise,
!> the scales and the difference steps that the examination measured.
module thalweg_final_check
    use thalweg_evaluator, only: evaluator
    use thalweg_examination, only: examination, reset
    use thalweg_history, only: default_tolerance, many, run_history
    use thalweg_kinds, only: dp, eps, single_eps
    use thalweg_parabola, only: jump, resolved, steep
    use thalweg_reduced_space, only: reduced_space
    use thalweg_resolution, only: is_vast
    use thalweg_status, only: is_success, status_no_progress, status_rounding_limit, &
        status_running, status_unbounded
    use thalweg_text, only: text
    implicit none
    private

    ! How often a run is sent on: by default, and under the classical tests, which are orders to
    ! stop.
    integer, parameter :: max_rounds = 60, max_classical_rounds = 3

    ! The iterations after which a run is tested for noise, and after which a noisy one is examined.
    integer, parameter :: first_interruption = 60, noisy_interval = 20

    type, public :: final_check
        type(run_history) :: history
        !> The caller's tolerances. A lower point does not count if it gains no more than
        !> f_absolute, f_relative*|f| or f_fraction of the history's level; or
        !> if it lies within x_absolute + x_relative*size.
        real(dp) :: f_absolute = 0, f_relative = 0, f_fraction = 0, x_absolute = 0, x_relative = 0
        !> The point from which to go on, the value there, and the curvature along each axis.
        real(dp), allocatable :: x(:), curvature(:)
        real(dp) :: value = 0
        !> Whether that point is a new one, and whether f was found to be noisy.
        logical :: moved = .false., noisy = .false.
        integer, private :: rounds = 0, next_interruption = 0
        real(dp), private :: ripple = 0
        character(len=:), allocatable, private :: cause
    contains
        procedure, non_overridable :: begin, examine, conclude, allowance, interrupt
    end type final_check

contains

    !> Take note of the start, and of any tolerances that the options loosen.
    subroutine begin(self, eval, x, f, gradient)
        class(final_check), intent(out) :: self
        class(evaluator), intent(inout) :: eval
        real(dp), intent(in) :: x(:), f
        real(dp), intent(in), contiguous, optional :: gradient(:)
        ! A tolerance on x below this asks for all the digits that there are, whatever its scale.
        real(dp), parameter :: all_digits = 1.0e-7_dp

        call self%history%begin(eval, x, f, gradient)
        self%next_interruption = first_interruption + 2*min(size(x), many)
        associate (options => eval%options)
            self%f_relative = max(options%function_tolerance, 0.0_dp)
            self%f_fraction = max(options%gradient_tolerance, 0.0_dp)
            if (options%step_tolerance > all_digits) self%x_relative = options%step_tolerance
            if (.not. eval%rules%confirm_solution) self%x_relative = max(self%x_relative, &
                sqrt(eval%base%precision))
        end associate
    end subroutine begin

    !> The reduction from f that the caller does not ask for.
    pure real(dp) function allowance(self, f)
        class(final_check), intent(in) :: self
        real(dp), intent(in) :: f
        allowance = max(self%f_absolute, self%f_relative*abs(f), &
            self%f_fraction*self%history%level(f))
    end function allowance

    !> Noise can keep a method busy without ever stopping it. Say whether the run has lasted long
    !> enough to suspect that, and f is noisy: the method should then treat x as a stall. So can
    !> differences of the wrong scale, if they make a `hessian`.
    subroutine interrupt(self, eval, x, f, typical, hessian, stalled)
        class(final_check), intent(inout), target :: self
        class(evaluator), intent(inout), target :: eval
        real(dp), intent(in) :: x(:), f, typical(:)
        logical, intent(in) :: hessian
        logical, intent(out) :: stalled

        stalled = .false.
        associate (iterations => eval%outcome%iterations, next => self%next_interruption)
            if (iterations < next .or. .not. eval%rules%confirm_solution) return
            stalled = self%noisy .or. eval%base%noise > 0
            if (.not. stalled) call measure()
            next = iterations + min(merge(noisy_interval, iterations, stalled), &
                huge(0) - iterations)
            stalled = stalled .or. hessian
        end associate

    contains

        subroutine measure()
            type(examination) :: exam
            integer :: stat

            call reset(exam, self%history, screens=.false.)
            call exam%near%open(eval, x, f, typical, stat=stat)
            if (stat == 0) allocate (exam%axes(0), stat=stat)
            if (stat == 0) call exam%prepare(stat)
            call eval%outcome%check_allocation(stat)
            if (stat == 0) call exam%measure_noise(stalled)
            stalled = stalled .and. exam%is_noisy() .and. exam%noise > default_tolerance*abs(f)
        end subroutine measure

    end subroutine interrupt

    !> End the run with a status that examine() gave.
    subroutine conclude(self, eval, status)
        class(final_check), intent(in) :: self
        class(evaluator), intent(inout) :: eval
        integer, intent(in) :: status

        if (allocated(self%cause)) call eval%outcome%finish(status, self%cause)
        call eval%outcome%finish(status)
    end subroutine conclude

    !> Turn the status that the method proposes for x, a success or a stall, into the one that is
    !> true of it, or into status_running. `typical` is as for a neighbourhood. A method with
    !> derivatives gives the `gradient`; the `residual`, which is that of the Lagrangian but for the
    !> bounds; and whether that is `credible`, so that the variables which it proves can be spared.
    !> A gradient that is `modelled` is not the problem's own, even if it has one.
    subroutine examine(self, eval, x, f, status, typical, gradient, residual, credible, &
        constraints, modelled)
        class(final_check), intent(inout), target :: self
        class(evaluator), intent(inout), target :: eval
        real(dp), intent(in) :: x(:), f, typical(:)
        integer, intent(inout) :: status
        real(dp), intent(in), optional :: gradient(:), residual(:)
        logical, intent(in), optional :: credible, modelled
        type(reduced_space), intent(in), optional :: constraints
        type(examination) :: exam
        logical :: exact, screens_first, derived

        if (.not. eval%outcome%running()) return
        if (allocated(self%cause)) deallocate (self%cause)
        exact = .false.
        screens_first = .false.
        derived = present(gradient)
        if (present(modelled)) derived = derived .and. .not. modelled
        if (derived) exact = eval%supplies_derivatives()
        if (present(gradient)) screens_first = credible
        if (screens_first) then
            call search(screens=.true.)
            if (.not. (self%moved .or. exam%near%bottomless .or. exam%is_surprising())) then
                if (.not. is_success(status)) status = status_rounding_limit
                return
            end if
        end if
        call search(screens=.false.)
        if (.not. eval%outcome%running()) return
        self%ripple = exam%ripple
        self%noisy = exam%is_noisy()
        if (self%moved) self%moved = any(abs(exam%near%centre%x - x) > &
            self%x_absolute + self%x_relative*max(abs(x), typical))
        if (self%noisy) eval%outcome%noise = exam%noise
        if (exam%near%bottomless .or. is_vast(eval)) then
            status = status_unbounded
        else if (self%moved) then
            call judge_lower_point(self, eval, exam, status)
        else
            call judge_lowest_point(self, eval, exam, status, typical, residual)
            ! Derivatives that are returned must not come from steps that were found wanting.
            if (status /= status_unbounded .and. derived .and. self%rounds == 0 .and. &
                .not. (exact .and. is_success(status)) .and. misfits(exam)) status = status_running
        end if
        if (status == status_running) call adopt(self, eval, exam)

    contains

        subroutine search(screens)
            logical, intent(in) :: screens
            integer :: stat

            self%moved = .false.
            call reset(exam, self%history, screens)
            exam%follows_walls = is_success(status)
            call exam%near%open(eval, x, f, typical, constraints, stat)
            if (stat == 0 .and. exact) allocate (exam%gradient, source=gradient, stat=stat)
            if (stat == 0 .and. screens) call choose_axes(self, eval, exam, stat, residual)
            if (stat == 0 .and. .not. screens) call choose_axes(self, eval, exam, stat, &
                exam%gradient)
            if (present(constraints) .and. &
                (exact .or. screens_first .or. allocated(eval%scale))) then
                exam%floor = 4*eval%base%precision*sum(abs(gradient*x))
            end if
            if (stat == 0) call instruct(self, eval, exam, stat)
            call eval%outcome%check_allocation(stat)
            if (eval%outcome%running()) call exam%search(self%moved)
        end subroutine search

    end subroutine examine

    !> Every axis; or those that the history leaves in doubt, if the examination only screens; or
    !> the most doubtful, if there are many and a gradient is far cheaper than a value along each.
    subroutine choose_axes(self, eval, exam, stat, gradient)
        type(final_check), intent(in) :: self
        class(evaluator), intent(in) :: eval
        type(examination), intent(inout) :: exam
        integer, intent(out) :: stat
        real(dp), intent(in), optional :: gradient(:)
        integer, parameter :: suspects = 3
        real(dp), allocatable :: doubts(:)
        integer :: j, n

        n = size(exam%near%x_scale)
        allocate (doubts(n), source=2.0_dp, stat=stat)
        if (stat /= 0) return
        if (exam%screens .or. (n > many .and. present(gradient) .and. &
            .not. allocated(exam%near%constraints))) then
            do j = 1, n
                doubts(j) = self%history%doubt(eval, j, exam%near%centre%x(j), &
                    exam%near%centre%value, gradient(j))
            end do
            ! A basic variable's doubt falls on all the coordinates that move it.
            if (allocated(exam%near%constraints)) then
                associate (basic => exam%near%constraints%basic(:exam%near%constraints%rank))
                    if (any(doubts(basic) > 1) .or. (size(basic) > 0 .and. &
                        self%history%is_symmetric(exam%near%centre%x))) doubts(:) = 2
                end associate
            end if
            if (n > many .and. allocated(exam%gradient)) n = suspects
        end if
        allocate (exam%axes(min(n, count(doubts > 1))), stat=stat)
        if (stat /= 0) return
        do j = 1, size(exam%axes)
            exam%axes(j) = maxloc(doubts, dim=1)
            doubts(exam%axes(j)) = 0
        end do
    end subroutine choose_axes

    subroutine instruct(self, eval, exam, stat)
        type(final_check), intent(in) :: self
        class(evaluator), intent(in) :: eval
        type(examination), intent(inout) :: exam
        integer, intent(out) :: stat
        ! A start of zero says nothing of a variable's scale, which may be this much above 1.
        real(dp), parameter :: farthest = 1.0e10_dp

        associate (f => exam%near%centre%value)
            exam%allowance = self%allowance(f)
            exam%noise_is_stated = eval%base%noise > 0
            exam%noise = merge(eval%stated_noise(f), eval%measured_noise, exam%noise_is_stated)
        end associate
        exam%ripple = self%ripple
        exam%seeks_ripple = self%rounds == 0
        if (allocated(exam%near%constraints)) then
            exam%seeks_ripple = exam%seeks_ripple .and. exam%near%constraints%rank == 0
        end if
        exam%thorough = self%rounds > 0
        if (.not. eval%rules%step_limits) exam%reach = farthest
        call exam%prepare(stat)
    end subroutine instruct

    !> Go on from a lower point, unless that cannot help.
    subroutine judge_lower_point(self, eval, exam, status)
        type(final_check), intent(inout) :: self
        class(evaluator), intent(in) :: eval
        type(examination), intent(in) :: exam
        integer, intent(inout) :: status

        if (exam%disagrees) then
            self%cause = "No further progress can be made: a derivative that was supplied "// &
                "disagrees with the function's values, and may be wrong."
        else if (self%rounds < merge(max_classical_rounds, max_rounds, &
            .not. eval%rules%confirm_solution)) then
            status = status_running
            return
        else if (self%history%has_diverged(exam%near%centre%x, exam%near%centre%value)) then
            status = status_unbounded
        else if (eval%rules%confirm_solution) then
            self%cause = "The method keeps stopping beside lower points. The function may be "// &
                "too rough or too noisy for it."
        end if
        if (is_success(status)) status = status_no_progress
    end subroutine judge_lower_point

    !> No lower point was found. That makes a minimum, unless something hid the way down.
    subroutine judge_lowest_point(self, eval, exam, status, typical, residual)
        type(final_check), intent(inout) :: self
        class(evaluator), intent(in) :: eval
        type(examination), intent(inout) :: exam
        integer, intent(inout) :: status
        real(dp), intent(in) :: typical(:)
        real(dp), intent(in), optional :: residual(:)
        real(dp) :: reduction
        logical :: diverged, hidden

        associate (x => exam%near%centre%x, f => exam%near%centre%value)
            reduction = self%history%variation(f)
            diverged = self%history%has_diverged(x, f)
            call exam%find_pole(hidden)
            if (diverged) hidden = hidden .or. &
                exam%is_blocked() .and. .not. exam%near%met_constraint .or. &
                exam%rounding > merge(single_eps, eps, eval%bounds%single)*reduction .or. &
                any(exam%lines%kind == steep .or. exam%lines%kind == jump)
        end associate
        if (hidden) then
            status = status_unbounded
        else if (.not. is_success(status)) then
            hidden = exam%is_blocked()
            ! At a degenerate point the coordinates cannot hold every active constraint.
            if (hidden .and. exam%near%met_constraint) hidden = maxval(abs(residual)*typical) > &
                max(self%history%fraction, eval%base%precision**(1/3.0_dp))* &
                maxval(self%history%peak*typical)
            if (.not. hidden) call exam%find_ridge(hidden)
            if (hidden .and. diverged) status = status_unbounded
            if (.not. hidden) status = status_rounding_limit
        end if
        if (.not. (is_success(status) .and. exam%is_noisy())) return
        status = status_rounding_limit
        self%cause = "The point is a minimum as nearly as the function's noise, of about "// &
            trim(text(exam%noise, digits=2))//", can tell."
    end subroutine judge_lowest_point

    !> Whether differences on the method's own steps would drown in noise, or pass over the scale.
    pure logical function misfits(exam)
        type(examination), intent(in) :: exam
        real(dp), parameter :: overlong = 1.0e4_dp

        misfits = exam%is_noisy()
        if (misfits .or. exam%near%centre%value >= exam%history%start_value) return
        misfits = any(exam%near%x_scale > overlong*exam%steps* &
            sqrt((exam%history%start_value - exam%near%centre%value)/exam%wanted%target))
    end function misfits

    !> Give the evaluator what was measured. A variable that is level, or that was not looked along,
    !> keeps its size. A basic one takes the distance that the others' steps moved it.
    subroutine adopt(self, eval, exam)
        type(final_check), intent(inout) :: self
        class(evaluator), intent(inout) :: eval
        type(examination), intent(inout) :: exam
        real(dp), allocatable :: steps(:), scale(:)
        real(dp) :: ratio
        integer :: j, k, n, stat

        n = size(exam%steps)
        if (allocated(self%curvature)) deallocate (self%curvature)
        allocate (steps(n), scale(n), self%curvature(n), source=0.0_dp, stat=stat)
        call eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        self%rounds = self%rounds + 1
        if (self%noisy) self%next_interruption = eval%outcome%iterations + noisy_interval
        self%value = exam%near%centre%value
        call move_alloc(exam%near%centre%x, self%x)
        do k = 1, size(exam%axes)
            associate (line => exam%lines(k))
                if (line%kind /= resolved .and. line%kind /= steep) cycle
                steps(exam%axes(k)) = abs(line%step)/sqrt(line%excess)
                self%curvature(exam%axes(k)) = max(line%second/line%step/line%step, 0.0_dp)
            end associate
        end do
        if (allocated(exam%near%constraints)) then
            do k = 1, exam%near%constraints%rank
                j = exam%near%constraints%basic(k)
                steps(j) = exam%moves(j)
                exam%near%x_scale(j) = max(abs(self%x(j)), exam%near%constraints%basic_scale(k))
            end do
        end if
        ratio = sqrt(exam%wanted%variation/exam%wanted%target)
        scale(:) = merge(ratio*steps, exam%near%x_scale, steps > 0)
        steps(:) = scale/ratio
        where (eval%bounds%upper > eval%bounds%lower)
            scale = min(scale, eval%bounds%upper - eval%bounds%lower)
        end where
        if (.not. eval%rules%confirm_solution .and. .not. exam%is_noisy()) return
        eval%measured_noise = exam%noise
        eval%relative_steps = .false.
        call move_alloc(steps, eval%steps)
        if (.not. eval%rules%unit_scales) call move_alloc(scale, eval%scale)
    end subroutine adopt

end module thalweg_final_check
